import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { decodeQuickly } from "../../dist/data/images/quick/decode-quickly.js";
import { Random } from "../../dist/random.js";
import { sharedPath } from "../support/folders.js";

/** The call in docs/using-a-model.md. */
const documented = (file, { width, height }) =>
  sharp(file, { failOn: "error" })
    .autoOrient()
    .flatten({ background: "white" })
    .resize(width, height, { fit: "fill" })
    .toColourspace("srgb")
    .raw()
    .toBuffer();

const distance = (a, b) => a.reduce((sum, value, at) => sum + Math.abs(value - b[at]), 0) / b.length;
const SQUARE = { width: 224, height: 224 };

describe("the quick way to decode", () => {
  let photo;
  before(function () {
    photo = readFileSync(sharedPath(this, "data/caltech101/train/pagoda/image_0007.jpg"));
  });
  const sized = (width, height) => sharp(photo).resize(width, height, { fit: "fill" });

  for (const [width, height] of [
    [32, 32],
    [223, 100],
    [300, 200],
    [150, 400],
    [224, 200],
    [225, 224],
    [640, 480],
  ]) {
    it(`is within a level of sharp for ${width}×${height} pixels, in colour and grey, as JPEG and PNG`, async () => {
      for (const image of [sized(width, height), sized(width, height).toColourspace("b-w")]) {
        for (const file of [await image.clone().jpeg().toBuffer(), await image.clone().png().toBuffer()]) {
          for (const size of [SQUARE, { width: 299, height: 250 }]) {
            const pixels = await decodeQuickly(file, size);
            assert.equal(pixels.length, 3 * size.width * size.height);
            assert.ok(distance(pixels, await documented(file, size)) < 0.8);
          }
        }
      }
    });
  }

  it("is within a level of sharp where it crops, and takes most such files", async () => {
    const random = new Random("crops");
    const ways = [
      [{ fit: "crop" }, (image) => image.resize(224, 224, { fit: "cover" })],
      ...["crop", "stretch"].map((fit) => [
        { fit, share: 0.875, kernel: "cubic" },
        (image) =>
          image
            .resize(256, 256, { fit: fit === "crop" ? "cover" : "fill", kernel: "cubic" })
            .extract({ left: 16, top: 16, width: 224, height: 224 }),
      ]),
    ];
    const sizes = [
      [224, 301],
      [301, 256],
      [512, 384],
      ...Array.from({ length: 20 }, () => [40 + random.below(400), 40 + random.below(400)]),
    ];
    let taken = 0;
    for (const size of sizes) {
      const file = await sized(...size)
        .png()
        .toBuffer();
      for (const [framing, resize] of ways) {
        const pixels = await decodeQuickly(file, { ...SQUARE, framing });
        if (!pixels || !++taken) continue;
        assert.equal(pixels.length, 3 * 224 * 224);
        assert.ok(distance(pixels, await resize(sharp(file)).raw().toBuffer()) < 1, `${size} ${framing.fit}`);
      }
    }
    assert.ok(taken > 2 * sizes.length);
  });

  it("leaves to sharp what is turned, profiled, transparent, deep, large or cut", async () => {
    const whole = await sized(99, 80).jpeg().toBuffer();
    const files = {
      turned: await sized(99, 80).withMetadata({ orientation: 6 }).jpeg().toBuffer(),
      profiled: await sized(99, 80).withIccProfile("p3").jpeg().toBuffer(),
      "profiled PNG": await sized(99, 80).withIccProfile("p3").png().toBuffer(),
      cmyk: await sized(99, 80).toColourspace("cmyk").jpeg().toBuffer(),
      progressive: await sized(99, 80).jpeg({ progressive: true }).toBuffer(),
      transparent: await sized(99, 80).ensureAlpha(0.5).png().toBuffer(),
      deep: await sized(99, 80).toColourspace("rgb16").png().toBuffer(),
      large: await sized(800, 700).jpeg().toBuffer(),
      "of the right size": await sized(224, 224).jpeg().toBuffer(),
      cut: whole.subarray(0, -200),
      empty: Buffer.alloc(0),
    };
    for (const [kind, file] of Object.entries(files)) assert.equal(await decodeQuickly(file, SQUARE), undefined, kind);
    assert.ok(await decodeQuickly(whole, SQUARE));
  });

  it("leaves to sharp a target that is padded or has another kernel", async () => {
    const file = await sized(99, 80).png().toBuffer();
    for (const framing of [{ fit: "pad" }, { fit: "stretch", kernel: "linear" }]) {
      assert.equal(await decodeQuickly(file, { ...SQUARE, framing }), undefined);
    }
  });

  it("agrees with sharp on every file of the format suites that it takes", async function () {
    const root = sharedPath(this, "data/formats");
    let taken = 0;
    for (const path of readdirSync(root, { recursive: true }).filter((name) => /\.(jpg|png)$/.test(name))) {
      const [file, size] = [readFileSync(join(root, path)), { width: 48, height: 40 }];
      const pixels = await decodeQuickly(file, size);
      if (pixels && ++taken) assert.ok(distance(pixels, await documented(file, size)) < 1, path);
    }
    assert.ok(taken > 20);
  });

  it("takes no damaged file that sharp refuses", async () => {
    const random = new Random("damage");
    let refused = 0;
    for (const whole of [await sized(40, 30).jpeg().toBuffer(), await sized(20, 20).png().toBuffer()]) {
      for (let trial = 0; trial < 400; trial++) {
        const file = Buffer.from(whole);
        const at = random.below(file.length);
        file[at] = random.below(256);
        const isRefused = await documented(file, { width: 32, height: 32 }).then(
          () => false,
          () => true,
        );
        if (isRefused && ++refused)
          assert.ok(!(await decodeQuickly(file, { width: 32, height: 32 })), `byte ${at} as ${file[at]}`);
      }
    }
    assert.ok(refused > 300);
  });
});
