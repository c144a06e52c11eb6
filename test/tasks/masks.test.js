import assert from "node:assert/strict";
import { crc32, deflateSync } from "node:zlib";
import sharp from "sharp";
import { Random } from "../../dist/random.js";
import { readClassList } from "../../dist/tasks/segment/masks/class-list.js";
import { listPairs } from "../../dist/tasks/segment/masks/list-pairs.js";
import { sampled } from "../../dist/tasks/segment/masks/mask.js";
import { openMaskSet } from "../../dist/tasks/segment/masks/mask-set.js";
import { packMask } from "../../dist/tasks/segment/masks/stored-mask.js";
import { scratchFolder } from "../support/folders.js";
import { picture, writeTree } from "../support/images.js";
import { recordingMonitor } from "../support/monitor.js";
import { textFile } from "./support/data.js";

/** A PNG of one row of four pixels, written by hand so that its depth and palette are exactly as given. */
function png({ depth = 8, colourType = 0, palette }, row) {
  const chunk = (type, data) => {
    const body = Buffer.concat([Buffer.from(type), Buffer.from(data)]);
    const [length, checksum] = [data.length, crc32(body)].map((value) =>
      Buffer.from(value.toString(16).padStart(8, "0"), "hex"),
    );
    return Buffer.concat([length, body, checksum]);
  };
  return Buffer.concat([
    Buffer.from("89504e470d0a1a0a", "hex"),
    chunk("IHDR", [0, 0, 0, 4, 0, 0, 0, 1, depth, colourType, 0, 0, 0]),
    ...(palette ? [chunk("PLTE", palette.flat()), chunk("tRNS", [0])] : []),
    chunk("IDAT", deflateSync(Buffer.of(0, ...row))),
    chunk("IEND", []),
  ]);
}

const [RED, GREEN, BLUE] = [
  [200, 0, 0],
  [0, 200, 0],
  [0, 0, 200],
];
const NAMES = "sky\nroad\ncar";
const COLOURS = "sky 0 0 200\nroad 0 200 0\ncar 200 0 0";

async function labelsOf(mask, classes, options = {}, files = {}) {
  const root = writeTree(scratchFolder(), {
    "images/a.png": "",
    "masks/a.png": mask,
    "classes.txt": classes,
    ...files,
  });
  return [...(await (await openMaskSet(root, options, recordingMonitor())).readMask("masks/a.png")).labels];
}

describe("masks", () => {
  const indexed = (palette, row) => png({ colourType: 3, palette }, row);
  const FORMS = {
    "grey ids": [png({}, [0, 1, 2, 1]), NAMES],
    "grey ids of 2 bits": [png({ depth: 2 }, [0b00011001]), NAMES],
    "grey ids of 16 bits": [png({ depth: 16 }, [0, 0, 1, 44, 0, 2, 1, 44]), "0 sky\n300 road\n2 car"],
    "grey ids with alpha": [png({ colourType: 4 }, [0, 255, 1, 255, 2, 9, 1, 255]), NAMES],
    "grey ids saved as RGB": [
      png(
        { colourType: 2 },
        [0, 1, 2, 1].flatMap((id) => [id, id, id]),
      ),
      NAMES,
    ],
    "grey ids in a reordered palette": [
      indexed(
        [
          [2, 2, 2],
          [0, 0, 0],
          [1, 1, 1],
        ],
        [1, 2, 0, 2],
      ),
      NAMES,
    ],
    "palette indices": [indexed([RED, GREEN, BLUE], [0, 1, 2, 1]), NAMES],
    "palette colours, where classes have colours": [indexed([RED, GREEN, BLUE], [2, 1, 0, 1]), COLOURS],
    colours: [png({ colourType: 2 }, [BLUE, GREEN, RED, GREEN].flat()), COLOURS],
  };
  for (const [form, [mask, classes]] of Object.entries(FORMS)) {
    it(`reads ${form}`, async () => assert.deepEqual(await labelsOf(mask, classes), [0, 1, 2, 1]));
  }

  it("matches a colour table of its own by name", async () => {
    const table = { "class_dict.csv": "b;g;r;name;note\r\n0;0;200;Car;new\r\n200;0;0;Sky\r\n0;200;0;Road\r\n" };
    assert.deepEqual(await labelsOf(FORMS.colours[0], NAMES, {}, table), [0, 1, 2, 1]);
  });

  it("ignores labels by id, name or colour", async () => {
    assert.deepEqual(await labelsOf(png({}, [0, 255, 2, 1]), NAMES, { ignoreLabel: [255, "sky"] }), [255, 255, 1, 0]);
    assert.deepEqual(await labelsOf(FORMS.colours[0], COLOURS, { ignoreLabel: ["#00c800"] }), [0, 255, 1, 255]);
  });

  it("refuses values that no class explains, and lossy files", async () => {
    await assert.rejects(labelsOf(png({}, [0, 255, 2, 1]), NAMES), /no class has: 255/);
    await assert.rejects(labelsOf(FORMS.colours[0], NAMES), /the classes have no colours/);
    await assert.rejects(labelsOf(FORMS.colours[0], "sky #0000c8\nroad #00c800"), /no class has: #c80000/);
    await assert.rejects(
      labelsOf(
        await picture(4, 4, () => [1, 1, 1])
          .jpeg()
          .toBuffer(),
        NAMES,
      ),
      /save masks as PNG/,
    );
  });

  it("samples without blending, as sharp's nearest neighbour does", async () => {
    const labels = Uint8Array.of(0, 9, 4, 200);
    const expected = await sharp(labels, { raw: { width: 2, height: 2, channels: 1 } })
      .resize(6, 4, { kernel: "nearest", fit: "fill" })
      .extractChannel(0)
      .raw()
      .toBuffer();
    assert.deepEqual([...sampled({ width: 2, height: 2, labels }, { width: 6, height: 4 }).labels], [...expected]);
  });

  it("thins a mask that does not compress, and says so", () => {
    const random = new Random("noise");
    const { row, isThinned } = packMask({
      width: 600,
      height: 400,
      labels: Uint8Array.from({ length: 240_000 }, () => random.below(200)),
    });
    assert.deepEqual([isThinned, row.readUInt32LE(0), row.readUInt32LE(4)], [true, 300, 200]);
  });

  it("reads class lists as people write them, and refuses those in doubt", async () => {
    const read = async (text) => (await readClassList(textFile(text))).map(({ id, name }) => `${id}=${name}`).join();
    assert.equal(await read("\ufeffzone 1\r\nzone 2\r\n\r\n"), "0=zone 1,1=zone 2");
    assert.equal(await read('id;name\n0;"tree, dead"\n255;sky'), "0=tree, dead,255=sky");
    assert.equal(
      await read("# label:color_rgb:parts:actions\nback ground:0,0,0::\ncat:1,2,3::"),
      "0=back ground,1=cat",
    );
    await assert.rejects(read("name\nsky\nroad"), /could be a heading/);
    await assert.rejects(read("sky\nroad\nsky"), /lines 1 and 3/);
    await assert.rejects(read("sky 1 2 3\nroad 4 5 6\ncar 7 8 300"), /line 3/);
  });

  it("pairs files by name, with split folders below images/ and masks/", async () => {
    const names = [
      "images/train/a.jpg",
      "images/train/b.jpg",
      "images/val/c.JPG",
      "masks/train/a_mask.png",
      "masks/val/c.png",
      "masks/val/d.png",
    ];
    const { images, skipped } = await listPairs(
      writeTree(scratchFolder(), Object.fromEntries(names.map((name) => [name, ""]))),
      recordingMonitor(),
    );
    assert.deepEqual(
      images.map(({ mask, split }) => [mask, split]),
      [
        [names[3], "train"],
        [names[4], "validation"],
      ],
    );
    assert.deepEqual(
      skipped.map(({ path }) => path),
      [names[1], names[5]],
    );
  });
});

describe("masks of two classes", () => {
  const SIDE = 48;
  const disc = (x, y) => Number(Math.hypot(x - 24, y - 24) < 14);
  const drawn = (levelAt = (x, y) => 255 * disc(x, y)) =>
    picture(SIDE, SIDE, (x, y) => [levelAt(x, y)]).toColourspace("b-w");

  async function read(mask, files = {}) {
    const [root, monitor] = [
      writeTree(scratchFolder(), { "images/a.png": "", "masks/a.png": await mask.toBuffer(), ...files }),
      recordingMonitor(),
    ];
    const set = await openMaskSet(root, {}, monitor);
    const { labels } = await set.readMask("masks/a.png");
    const wrong = labels.filter((label, at) => label !== disc(at % SIDE, Math.floor(at / SIDE))).length;
    return {
      names: set.legend.classes.map(({ name }) => name),
      wrong,
      codes: monitor.ofType("notice").map(({ code }) => code),
    };
  }

  it("need no class list", async () =>
    assert.deepEqual(await read(drawn().png()), { names: ["0", "255"], wrong: 0, codes: ["two-valued-masks"] }));

  it("are thresholded where they are JPEGs or have soft edges", async () => {
    for (const mask of [drawn().jpeg({ quality: 60 }), drawn().blur(1.5).png()]) {
      const { names, wrong, codes } = await read(mask, { "classes.txt": "ground\ndisc" });
      assert.deepEqual(names, ["ground", "disc"]);
      assert.ok(wrong <= 12, `${wrong} pixels`);
      assert.ok(codes.includes("thresholded-masks"));
    }
  });

  it("are not thresholded where a third value is an area", async () => {
    const third = (level) => drawn((x, y) => (x < 9 ? level : 255 * disc(x, y)));
    await assert.rejects(read(third(128).png()), /no classes\.txt/);
    const lines = drawn((x, y) => ({ 2: 85, 6: 170 })[x] ?? 255 * disc(x, y));
    await assert.rejects(read(lines.png()), /no classes\.txt/);
    await assert.rejects(read(third(1).png(), { "classes.txt": "0 a\n255 b" }), /ids that no class has: 1/);
    await assert.rejects(read(third(128).jpeg(), { "classes.txt": "0 a\n255 b" }), /JPEG does not keep/);
    await assert.rejects(read(drawn(disc).jpeg(), { "classes.txt": "a\nb" }), /JPEG does not keep/);
  });

  it("pair with the images beside them, under each split's class list", async () => {
    const classes = "Pixel Value, Class\n0, ground\n1, disc\n";
    const mask = await drawn(disc).png().toBuffer();
    const split = (name) => ({
      [`${name}/x.jpg`]: "",
      [`${name}/x_mask.png`]: mask,
      [`${name}/_classes.csv`]: classes,
    });
    const set = await openMaskSet(
      writeTree(scratchFolder(), { ...split("train"), ...split("valid") }),
      {},
      recordingMonitor(),
    );
    assert.deepEqual(
      set.images.map(({ path, mask, split }) => `${path} ${mask} ${split}`),
      ["train/x.jpg train/x_mask.png train", "valid/x.jpg valid/x_mask.png validation"],
    );
    assert.deepEqual(
      set.legend.classes.map(({ name }) => name),
      ["ground", "disc"],
    );
  });
});
