import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import sharp from "sharp";
import { decodeImage, imageSize } from "../../dist/data/images/decode.js";
import { withMemory } from "../../dist/data/images/memory-turns.js";
import { Random } from "../../dist/random.js";
import { assertClose } from "../support/assertions.js";
import { sharedPath } from "../support/folders.js";
import { paint, picture } from "../support/images.js";

const QUADRANTS = [
  [200, 40, 40],
  [40, 160, 60],
  [50, 60, 200],
  [240, 220, 80],
];
const WHITE = [255, 255, 255];
const SIZE = { width: 96, height: 64 };

const colourAt = (x, y) => QUADRANTS[(x < 48 ? 0 : 1) + (y < 32 ? 0 : 2)];
const scene = () => picture(96, 64, colourAt);
const fixture = (name) => readFileSync(new URL(`fixtures/${name}`, import.meta.url));
const refuses = (bytes, message) => assert.rejects(decodeImage(bytes, SIZE), { name: "UnreadableImageError", message });

async function assertQuadrants(bytes, expected, tolerance) {
  const { width, height } = await imageSize(bytes);
  const pixels = await decodeImage(bytes, { width, height });
  assert.equal(pixels.length, width * height * 3);
  const at = (x, y) => 3 * (Math.floor(y * height) * width + Math.floor(x * width));
  const centres = [at(0.25, 0.25), at(0.75, 0.25), at(0.25, 0.75), at(0.75, 0.75)];
  assertClose(
    centres.flatMap((start) => [...pixels.subarray(start, start + 3)]),
    expected.flat(),
    tolerance,
  );
}

/** A Windows 3 bitmap; `table` is its palette or masks. */
function bmp({ width, height, depth, compression = 0, table = [], data }) {
  const header = Buffer.alloc(54);
  header.write("BM");
  const fields = { 10: 54 + table.length, 14: 40, 18: width, 22: height, 26: 1 + (depth << 16), 30: compression };
  for (const [offset, value] of Object.entries(fields)) header.writeInt32LE(value, Number(offset));
  return Buffer.concat([header, Buffer.from(table), Buffer.from(data)]);
}

describe("decodeImage", () => {
  const encoders = {
    "progressive JPEG": [() => scene().jpeg({ progressive: true, quality: 95 }), 3],
    "Display P3 JPEG": [() => scene().withIccProfile("p3").jpeg({ quality: 95 }), 4],
    "palette PNG": [() => scene().png({ palette: true }), 0],
    "16-bit PNG": [() => scene().toColourspace("rgb16").png(), 0],
    WebP: [() => scene().webp({ lossless: true }), 0],
    GIF: [() => scene().gif(), 0],
    TIFF: [() => scene().tiff({ compression: "lzw" }), 0],
    AVIF: [() => scene().avif({ quality: 90, effort: 0 }), 3],
  };
  for (const [name, [encode, tolerance]] of Object.entries(encoders)) {
    it(`reads a ${name}, and refuses its first half`, async () => {
      const bytes = await encode().toBuffer();
      await assertQuadrants(bytes, QUADRANTS, tolerance);
      await refuses(bytes.subarray(0, bytes.length >> 1), /truncated/);
    });
  }

  const tolerances = {
    "rgb24.bmp": 0,
    "os2-palette4.bmp": 0,
    "runs8.bmp": 0,
    "rgb565.bmp": 8,
    "display-p3.bmp": 2,
    "display-p3-16bit.png": 2,
    "plain.heic": 3,
    "display-p3.heic": 4,
  };
  for (const [name, tolerance] of Object.entries(tolerances)) {
    it(`reads ${name}`, () => assertQuadrants(fixture(name), QUADRANTS, tolerance));
  }

  it("reads a CMYK JPEG through its profile", async () => {
    const bytes = await scene().withIccProfile("cmyk").jpeg({ quality: 95 }).toBuffer();
    // What Pillow's ImageCms gives for this file. Ink cannot print the scene's own colours.
    const printed = [
      [198, 36, 37],
      [33, 144, 56],
      [40, 61, 138],
      [240, 214, 60],
    ];
    await assertQuadrants(bytes, printed, 3);
  });

  it("converts a HEIC that names Display P3 in place of carrying its profile", async () => {
    const bytes = fixture("display-p3.heic");
    bytes.write("colrnclx\0\x0c\0\x0d\0\x06\x80", bytes.indexOf("colrprof"), "latin1");
    await assertQuadrants(bytes, QUADRANTS, 4);
  });

  it("flattens transparency on white", async () => {
    const clear = picture(96, 64, (x, y) => [...colourAt(x, y), x >= 48 && y >= 32 ? 0 : 255]);
    for (const bytes of [await clear.png().toBuffer(), fixture("alpha.bmp"), fixture("alpha.heic")]) {
      await assertQuadrants(bytes, QUADRANTS.with(3, WHITE), 3);
    }
    const halfBlack = await picture(4, 4, () => [0, 128])
      .toColourspace("b-w")
      .png()
      .toBuffer();
    await assertQuadrants(halfBlack, new Array(12).fill(127), 1);
  });

  it("turns a HEIC by its rotation box, as iPhones write portraits", async () => {
    const bytes = fixture("plain.heic");
    bytes.write("irot\x01", bytes.indexOf("pixi"), "latin1"); // a quarter turn anticlockwise
    assert.deepEqual(await imageSize(bytes), { width: 64, height: 96 });
    await assertQuadrants(
      bytes,
      [1, 3, 0, 2].map((index) => QUADRANTS[index]),
      3,
    );
  });

  it("decodes several HEIC files at once", async () => {
    await Promise.all([1, 2, 3].map(() => assertQuadrants(fixture("plain.heic"), QUADRANTS, 3)));
  });

  it("reads top-down, 1-bit and run-length bitmaps", async () => {
    const greys = async (bytes) =>
      [...(await decodeImage(bytes, await imageSize(bytes)))].filter((_, i) => i % 3 === 0);
    const table = [10, 20, 30].flatMap((level) => [level, level, level, 0]);
    assert.deepEqual(await greys(bmp({ width: 1, height: -2, depth: 32, data: [0, 0, 7, 0, 0, 0, 9, 0] })), [7, 9]);
    assert.deepEqual(
      await greys(bmp({ width: 3, height: 1, depth: 1, table, data: [0b10100000, 0, 0, 0] })),
      [20, 10, 20],
    );
    // The bottom row is a run of alternating 1 and 2; the top row three literal pixels.
    const data = [3, 0x12, 0, 0, 0, 3, 0x20, 0x10, 0, 1];
    assert.deepEqual(
      await greys(bmp({ width: 3, height: 2, depth: 4, compression: 2, table, data })),
      [30, 10, 20, 20, 30, 20],
    );
  });

  it("reads a JPEG with stray bytes before a marker and after its end", async () => {
    const jpeg = await scene().jpeg({ quality: 95 }).toBuffer();
    const marker = jpeg.indexOf(Buffer.of(0xff, 0xda));
    await assertQuadrants(
      Buffer.concat([jpeg.subarray(0, marker), Buffer.of(1, 2), jpeg.subarray(marker), Buffer.from("trailer")]),
      QUADRANTS,
      3,
    );
  });

  it("gives exactly the pixels of the documented sharp call", async () => {
    const random = new Random("noise");
    const noise = () => [random.below(256), random.below(256), random.below(256)];
    for (const [width, height] of [
      [300, 200],
      [32, 32],
      [224, 224],
    ]) {
      const pixels = paint(width, height, noise);
      const encode = (format) =>
        sharp(pixels, { raw: { width, height, channels: 3 } })
          .toFormat(format)
          .toBuffer();
      const [jpeg, png] = [await encode("jpeg"), await encode("png")];
      const ppm = Buffer.concat([Buffer.from(`P6 # comment\n${width} ${height} 255\n`), pixels]);
      for (const [ours, theirs] of [
        [jpeg, jpeg],
        [png, png],
        [ppm, png],
      ]) {
        const expected = await sharp(theirs)
          .autoOrient()
          .flatten({ background: "white" })
          .resize(224, 224, { fit: "fill" })
          .toColourspace("srgb")
          .raw()
          .toBuffer();
        assert.ok(expected.equals(await decodeImage(ours, { width: 224, height: 224 })));
      }
    }
  });

  it("says what a file is where it is no photo", async () => {
    await refuses(Buffer.alloc(0), /empty/);
    await refuses(Buffer.from('<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>'), /SVG/);
    await refuses(Buffer.from("%PDF-1.7"), /PDF/);
    await refuses(Buffer.from("BMW parts list, second edition"), /not an image/);
    await refuses(fixture("float.tif"), /float samples/);
    for (const name of ["rgb24.bmp", "runs8.bmp", "plain.heic"])
      await refuses(fixture(name).subarray(0, -20), /truncated/);
  });

  it("refuses too many pixels from the header alone", async () => {
    const jpeg = await scene().jpeg().toBuffer();
    jpeg.writeUInt32BE(20000 * 0x10001, jpeg.indexOf(Buffer.of(0xff, 0xc0)) + 5);
    const huge = [jpeg, bmp({ width: 20000, height: 20000, depth: 24, data: [0] }), Buffer.from("P5 20000 20000 255 ")];
    for (const bytes of huge) await refuses(bytes, /limit of 268 megapixels/);
  });

  it("waits for a turn at the memory for a tiny BMP of very many pixels", async () => {
    // Its runs are cut short, so that it is refused as soon as it is decoded.
    const file = bmp({ width: 16000, height: 16000, depth: 8, compression: 1, table: [0, 0, 0, 0], data: [1, 0] });
    let refused;
    await withMemory(Infinity, async () => {
      refused = refuses(file, /truncated/);
      assert.equal(await Promise.race([refused, sleep(300, "waiting")]), "waiting");
    });
    await refused;
  });

  it("either decodes a corrupted file or names it unreadable", async () => {
    const random = new Random("corruption");
    for (const name of ["runs8.bmp", "alpha.bmp", "os2-palette4.bmp", "plain.heic"]) {
      for (let trial = 0; trial < 25; trial++) {
        const bytes = fixture(name);
        bytes[random.below(bytes.length)] = random.below(256);
        await decodeImage(bytes, SIZE).then(
          (pixels) => assert.equal(pixels.length, 96 * 64 * 3),
          (error) => assert.equal(error.name, "UnreadableImageError"),
        );
      }
    }
  });

  it("decodes the format suites, but for the 12-bit and DNL JPEGs", async function () {
    const root = sharedPath(this, "data", "formats");
    const files = readdirSync(root, { recursive: true }).filter((name) => /\.(jpg|png)$/.test(name));
    const refused = [];
    for (const file of files) {
      const pixels = await decodeImage(readFileSync(join(root, file)), SIZE).catch(() => void refused.push(file));
      if (pixels) assert.equal(pixels.length, 96 * 64 * 3, file);
    }
    assert.equal(refused.length, 9);
    assert.deepEqual(
      refused,
      files.filter((file) => /x12_|_dnl/.test(basename(file))),
    );
  });

  it("gives one picture for the eight EXIF orientations", async function () {
    const read = (n) => readFileSync(sharedPath(this, "data", "formats", "exif", `Landscape_${n}.jpg`));
    const upright = await decodeImage(read(1), SIZE);
    for (let n = 2; n <= 8; n++) {
      assert.deepEqual(await imageSize(read(n)), await imageSize(read(1)));
      const pixels = await decodeImage(read(n), SIZE);
      // Each file has its own number drawn on it.
      const difference = pixels.reduce((sum, value, i) => sum + Math.abs(value - upright[i]), 0) / pixels.length;
      assert.ok(difference < 4, `orientation ${n} differs by ${difference}`);
    }
  });
});
