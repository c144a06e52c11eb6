import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { openMaskSet } from "../../dist/tasks/segment/masks/mask-set.js";
import { coco, edgeImpulse, voc } from "../support/annotations.js";
import { scratchFolder } from "../support/folders.js";
import { picture, solidPng, writeTree } from "../support/images.js";
import { empty, fixture, list, refuses } from "../support/listing.js";
import { recordingMonitor } from "../support/monitor.js";

const BOX = "0.5 0.5 0.9 0.9";
const several = async (files, options) => (await list(files, { labelsEach: "several", ...options })).images;

describe("annotation files", () => {
  const SETS = {
    "Roboflow's COCO": {
      ...empty("train/a.jpg", "train/b.jpg", "valid/c.jpg"),
      "train/_annotations.coco.json": coco({ "a.jpg": [["cat"], ["cat"]], "b.jpg": [["dog"]] }),
      "valid/_annotations.coco.json": coco({ "c.jpg": [["dog"]] }),
    },
    "COCO's own folders": {
      ...empty("train2017/a.jpg", "train2017/b.jpg", "val2017/c.jpg", "test2017/d.jpg"),
      "annotations/instances_train2017.json": coco({ "a.jpg": [["cat"]], "b.jpg": [["dog"]] }),
      "annotations/instances_val2017.json": coco({ "c.jpg": [["dog"]] }),
      "annotations/captions_val2017.json": '{"images":[{"file_name":"c.jpg"}],"annotations":[]}',
    },
    "Roboflow's YOLO": {
      ...empty("train/images/a.jpg", "train/images/b.jpg", "valid/images/c.jpg", "test/images/d.jpg"),
      ...{
        "train/labels/a.txt": `0 ${BOX}\r\n0 ${BOX}`,
        "train/labels/b.txt": `1 ${BOX}\n`,
        "valid/labels/c.txt": `1 ${BOX}`,
      },
      "data.yaml": "train: ../train/images\nval: ../valid/images\nnames: ['cat', 'dog']",
    },
    "YOLO with lists of its splits": {
      ...empty("images/a.jpg", "images/b.jpg", "images/c.jpg"),
      ...{ "labels/a.txt": `3 ${BOX}`, "labels/b.txt": `7 ${BOX}`, "labels/c.txt": `7 ${BOX}` },
      ...{ "one.txt": "./images/a.jpg\n./images/b.jpg", "two.txt": "/home/me/set/images/c.jpg" },
      "set.yml": "train: one.txt\nval: two.txt\nnames:\n  3: cat\n  7: dog",
    },
    Darknet: {
      ...empty("train/a.jpg", "train/b.jpg", "valid/c.jpg"),
      ...{
        "train/a.txt": `0 ${BOX}`,
        "train/b.txt": `1 ${BOX}`,
        "valid/c.txt": `1 ${BOX}`,
        "train/_darknet.labels": "cat\ndog",
      },
    },
    "LabelImg, with a list in each folder": {
      ...empty("train/a.jpg", "train/b.jpg", "val/c.jpg"),
      ...{
        "train/a.txt": `0 ${BOX}`,
        "train/b.txt": `1 ${BOX}`,
        "train/classes.txt": "cat\ndog",
        "val/c.txt": `0 ${BOX}`,
        "val/classes.txt": "dog",
      },
    },
    "CVAT's YOLO": {
      ...empty("obj_Train_data/a.jpg", "obj_Train_data/b.jpg", "obj_Validation_data/c.jpg"),
      ...{
        "obj_Train_data/a.txt": `0 ${BOX}`,
        "obj_Train_data/b.txt": `1 ${BOX}`,
        "obj_Validation_data/c.txt": `1 ${BOX}`,
        "obj.names": "cat\ndog",
      },
    },
    "COCO in batches, with Label Studio's paths and an unlabelled test": {
      ...empty("batch_1/a.jpg", "batch_2/b.jpg", "batch_2/c.jpg", "batch_2/d.jpg"),
      "train.json": coco({ "../../label-studio/media/upload/1/a.jpg": [["cat"]], "batch_2/b.jpg": [["dog"]] }),
      "val.json": coco({ "c.jpg": [["dog"]] }),
      "test.json": coco({ "d.jpg": [] }),
    },
    "Pascal VOC": {
      ...empty("VOC/JPEGImages/a.jpg", "VOC/JPEGImages/b.jpg", "VOC/JPEGImages/c.jpg", "VOC/SegmentationClass/a.png"),
      ...{
        "VOC/Annotations/a.xml": voc("cat", "cat"),
        "VOC/Annotations/b.xml": voc("dog"),
        "VOC/Annotations/c.xml": voc("dog"),
      },
      ...{ "VOC/ImageSets/Main/train.txt": "a\nb\n", "VOC/ImageSets/Main/val.txt": "c\n" },
    },
    "Roboflow's VOC": {
      ...empty("train/a.jpg", "train/b.jpg", "valid/c.jpg"),
      ...{ "train/a.xml": voc("cat"), "train/b.xml": voc("dog"), "valid/c.xml": voc("dog") },
    },
    "a table of boxes": {
      ...empty("train/a.jpg", "train/b.jpg", "valid/c.jpg"),
      "train/_annotations.csv":
        "filename,width,height,class,xmin,ymin,xmax,ymax\na.jpg,9,9,cat,0,0,1,1\na.jpg,9,9,cat,1,1,3,3\nb.jpg,9,9,dog,0,1,2,2",
      "valid/_annotations.csv": "c.jpg,1,1,2,2,dog",
    },
    "YOLO for Keras": {
      ...empty("train/a.jpg", "train/b.jpg", "valid/c.jpg"),
      ...{ "train/_annotations.txt": "a.jpg 1,1,2,2,0 3,3,4,4,0\nb.jpg 1,1,2,2,1\n", "train/_classes.txt": "cat\ndog" },
      ...{ "valid/_annotations.txt": "c.jpg 1,1,2,2,1", "valid/_classes.txt": "cat\ndog" },
    },
    "Create ML": {
      ...empty("train/a.jpg", "train/b.jpg", "valid/c.jpg"),
      "_annotations.createml.json": JSON.stringify(
        ["cat", "dog", "dog"].map((label, at) => ({
          image: `${"abc"[at]}.jpg`,
          annotations: [{ label, coordinates: {} }],
        })),
      ),
    },
  };
  for (const [name, files] of Object.entries(SETS)) {
    it(`give classes and splits: ${name}`, async () => {
      const rows = (await list(files)).rows.map((row) => row.replace(/.*\//, ""));
      assert.deepEqual(rows, ["a.jpg cat train", "b.jpg dog train", "c.jpg dog validation"]);
    });
  }

  it("are read from Edge Impulse, without its unlabelled images", async () => {
    const { rows } = await list({
      ...empty("training/x.1.jpg", "training/x.2.jpg", "training/x.3.jpg", "testing/x.4.jpg"),
      "training/info.labels": edgeImpulse("training", { "x.1.jpg": "on", "x.2.jpg": "off", "x.3.jpg": null }),
      "testing/info.labels": edgeImpulse("testing", { "x.4.jpg": "on" }),
    });
    assert.deepEqual(rows, ["testing/x.4.jpg on test", "training/x.1.jpg on train", "training/x.2.jpg off train"]);
  });

  it("and tables win over the files' names, unless a table is of other files", async () => {
    const names = [1, 2, 3].flatMap((at) => [`download (${at}).jpg`, `images (${at}).jpg`]);
    const classesWith = async (more) =>
      (await list({ ...empty(...names), ...more })).summary.classes.map(({ label }) => label);
    const labelOf = (at) => (at < 3 ? "cat" : "dog");
    assert.deepEqual(
      await classesWith({ "x.json": coco(Object.fromEntries(names.map((name, at) => [name, [[labelOf(at)]]]))) }),
      ["cat", "dog"],
    );
    assert.deepEqual(await classesWith({ "x.csv": names.map((name, at) => `${name},${labelOf(at)}`).join("\n") }), [
      "cat",
      "dog",
    ]);
    assert.deepEqual(await classesWith({ "sample_submission.csv": "id,label\n7,0\n8,0" }), ["download", "images"]);
    assert.deepEqual(await classesWith({ "download (1).txt": "a caption" }), ["download", "images"]);
  });

  it("stop the guess from names where their format is not read", async () => {
    const images = empty(...[1, 2, 3].flatMap((at) => [`download${at}.jpg`, `cat${at}.jpg`]));
    for (const files of [
      { "annotations.xml": "<annotations><image/></annotations>" },
      { "export.json": '[{"id":1,"annotations":[{"id":2,"result":[]}]}]' },
      { "cat1.json": '{"shapes":[]}' },
    ])
      await refuses({ ...images, ...files }, {}, /Export them as COCO/);
  });

  it("are found in any folder that --labels names", async () => {
    const { rows } = await list(
      { ...empty("pics/a.jpg", "pics/b.jpg"), "out/a.xml": voc("cat"), "out/b.xml": voc("dog") },
      { labels: "out" },
    );
    assert.deepEqual(rows, ["pics/a.jpg cat train", "pics/b.jpg dog train"]);
  });

  it('leave a class its name, though that is "box"', async () => {
    const { rows } = await list({
      ...empty("a.jpg", "b.jpg"),
      "_classes.csv": "filename,box,can\na.jpg,1,0\nb.jpg,0,1",
    });
    assert.deepEqual(rows, ["a.jpg box train", "b.jpg can train"]);
  });

  it("give way to class folders, with a notice, until --labels names them", async () => {
    const files = {
      ...empty("day/a.jpg", "night/b.jpg"),
      "x.json": coco({ "day/a.jpg": [["cat"]], "night/b.jpg": [["dog"]] }),
    };
    const { rows, notices } = await list(files);
    assert.deepEqual(rows, ["day/a.jpg day train", "night/b.jpg night train"]);
    assert.match(notices["annotations-not-read"], /--labels .*x\.json/);
    assert.deepEqual((await list(files, { labels: "x.json" })).rows, ["day/a.jpg cat train", "night/b.jpg dog train"]);
  });

  it("give several labels, or none, and never one of two in silence", async () => {
    const files = {
      ...empty("a.jpg", "b.jpg", "c.jpg"),
      "x.json": coco({ "a.jpg": [["big cat"], ["dog"]], "b.jpg": [["dog"]], "c.jpg": [] }),
    };
    assert.deepEqual(
      (await several(files)).map(({ labels }) => labels),
      [["big cat", "dog"], ["dog"], []],
    );
    await refuses(files, {}, /x\.json: a\.jpg shows "big cat", "dog"\. Add --task multilabel/);
    const { rows, skipped } = await list(files, { labelsEach: "one, as asked" });
    assert.deepEqual([rows, skipped.map(({ path }) => path)], [["b.jpg dog train"], ["a.jpg", "c.jpg"]]);
  });

  it("are refused by name where they are cut off, or name a class that they lack", async () => {
    await refuses(
      { "a.jpg": "", "x.json": coco({ "a.jpg": [["cat"]] }).slice(0, -9) },
      {},
      /x\.json as COCO: it is cut off/,
    );
    await refuses(
      { "a.jpg": "", "a.txt": `2 ${BOX}`, "classes.txt": "cat\ndog" },
      {},
      /a\.txt, line 1 has the class 2/,
    );
  });
});

describe("rows from several people", () => {
  const table = (header, ...rows) => ({ ...empty("a.jpg", "b.jpg", "c.jpg"), "t.csv": [header, ...rows].join("\n") });
  const labels = "t.csv";

  it("are votes, with or without their names, and a tie is left out", async () => {
    const votes = [
      "a.jpg,cat,1",
      "a.jpg,dog,2",
      "a.jpg,dog,3",
      "b.jpg,cat,1",
      "b.jpg,cat,2",
      "c.jpg,cat,1",
      "c.jpg,dog,3",
    ];
    for (const files of [
      table("image,label,annotator", ...votes),
      table("image,label", ...votes.map((row) => row.slice(0, -2))),
    ]) {
      const { rows, skipped, notices } = await list(files, { labels });
      assert.deepEqual(rows, ["a.jpg dog train", "b.jpg cat train"]);
      assert.match(skipped[0].reason, /tied/);
      assert.match(notices.votes, /differ for 2 images/);
    }
  });

  it("give the labels of the majority, and the mean of numbers", async () => {
    const tags = table(
      "image,labels,rater",
      "a.jpg,sea|sky,x",
      "a.jpg,sea,y",
      "a.jpg,sea|sun,z",
      "b.jpg,sky,x",
      "b.jpg,sky|sun,y",
    );
    assert.deepEqual(
      (await several(tags, { labels })).map(({ labels, unsure }) => [labels, unsure]),
      [
        [["sea"], undefined],
        [["sky"], ["sun"]],
      ],
    );
    const { images } = await list(table("image,rater,score", "a.jpg,1,2", "a.jpg,2,5", "b.jpg,1,7"), {
      labels,
      labelsEach: "numbers",
    });
    assert.deepEqual(
      images.map(({ values }) => values),
      [[3.5], [7]],
    );
  });

  it("are not assumed where each row has another label", async () => {
    await refuses(
      table("image,label", "a.jpg,sea", "a.jpg,sky", "b.jpg,sea", "b.jpg,sun"),
      { labels },
      /"annotator".*--task multilabel/,
    );
  });

  it("may be unsure, by -1 beside 0 or empty cells, where -1 beside 1 alone is a no", async () => {
    const read = async (...rows) =>
      (await several(table("image,x,y", ...rows), { labels })).map(({ labels, unsure }) => [labels, unsure]);
    assert.deepEqual(await read("a.jpg,1.0,-1.0", "b.jpg,0.0,", "c.jpg,,1.0"), [
      [["x"], ["y"]],
      [[], undefined],
      [["y"], undefined],
    ]);
    assert.deepEqual(await read("a.jpg,1,-1", "b.jpg,-1,1"), [
      [["x"], undefined],
      [["y"], undefined],
    ]);
  });
});

describe("a wrong folder level", () => {
  it("is mended where the data set lies beside examples", async () => {
    const { rows, notices } = await list(
      empty(...["cat/1", "cat/2", "dog/1", "dog/2"].map((name) => `Dataset/${name}.jpg`), "Examples/1.jpg"),
    );
    assert.deepEqual(rows, [
      "cat/1.jpg cat train",
      "cat/2.jpg cat train",
      "dog/1.jpg dog train",
      "dog/2.jpg dog train",
    ]);
    assert.match(notices["wrapper-folder"], /Dataset.*not the images in "Examples"/);
    const { summary } = await list(
      empty("samples/p1/1.jpg", "samples/p2/1.jpg", "controls/p1/1.jpg", "controls/p2/1.jpg"),
    );
    assert.deepEqual(
      summary.classes.map(({ label }) => label),
      ["controls", "samples"],
    );
  });

  it("is named where a class's folders look like classes, but not where they are numbered", async () => {
    const noticeOf = async (...paths) => (await list(empty(...paths))).notices["nested-classes"];
    assert.match(
      await noticeOf("pets/cat/1.jpg", "pets/dog/1.jpg", "wheels/bus/1.jpg", "wheels/car/1.jpg"),
      /"pets" holds the folders "cat", "dog"/,
    );
    assert.equal(await noticeOf("a/clip1/1.jpg", "a/clip2/1.jpg", "b/clip3/1.jpg", "b/clip4/1.jpg"), undefined);
  });
});

describe("masks", () => {
  async function maskIn(files) {
    const [root, monitor] = [writeTree(scratchFolder(), files), recordingMonitor()];
    const set = await openMaskSet(root, {}, monitor);
    const { labels, width } = await set.maskOf(set.images[0], readFileSync(join(root, set.images[0].path)));
    return {
      labels: [...labels],
      width,
      classes: set.legend.classes.map(({ name }) => name),
      codes: monitor.ofType("notice").map(({ code }) => code),
    };
  }
  const grid = (width, height, at) =>
    Array.from({ length: width * height }, (_, i) => Number(at(i % width, Math.floor(i / width))));

  it("are drawn from the polygons of COCO and YOLO", async () => {
    const photo = await solidPng([9, 9, 9], 10, 8);
    const expected = grid(10, 8, (x, y) => (x >= 6 && x < 9 && y >= 1 && y < 3 ? 2 : x + y < 4));
    const [triangle, square] = [
      [0, 0, 4.5, 0, 0, 4.5],
      [6, 1, 9, 1, 9, 3, 6, 3],
    ];
    const shares = (ring) => ring.map((value, at) => value / (at % 2 ? 8 : 10)).join(" ");
    for (const files of [
      {
        "train/a.png": photo,
        "train/_annotations.coco.json": coco({
          "a.png": [
            ["ant", [triangle]],
            ["bee", [square]],
          ],
        }),
      },
      {
        "images/a.png": photo,
        "labels/a.txt": `1 ${shares(triangle)}\n0 ${shares(square)}`,
        "data.yaml": "names: [bee, ant]",
      },
    ]) {
      const { labels, classes } = await maskIn(files);
      assert.deepEqual([classes, labels], [["background", "ant", "bee"], expected]);
    }
  });

  it("are drawn from the runs that pycocotools writes", async () => {
    const json = coco({ "a.png": [["disc", JSON.parse(fixture("runs.json"))]] }, { width: 50, height: 40 });
    const { labels } = await maskIn({ "a.png": await solidPng([9, 9, 9], 50, 40), "x.json": json });
    assert.deepEqual(
      labels,
      grid(50, 40, (x, y) => (x - 25) ** 2 + (y - 18) ** 2 < 200),
    );
  });

  it("are not made of boxes", async () => {
    await assert.rejects(maskIn({ "a.png": "", "x.json": coco({ "a.png": [["ant"]] }) }), /x\.json has no polygons/);
    const pose = { "a.png": "", "a.txt": `0 ${BOX} 0.1 0.1 0.2 0.2`, "data.yaml": "names: [ant]\nkpt_shape: [2, 2]" };
    await assert.rejects(maskIn(pose), /data\.yaml has no polygons/);
  });

  for (const height of [48, 64]) {
    it(`lie on a photo of 64×${height} in every orientation, whether they fit it as stored or as shown`, async () => {
      const isPart = (x, y) => x > 6 && x < 24 && y > 10 && y < 20;
      for (let orientation = 2; orientation <= 8; orientation++) {
        const tagged = (colourAt) => picture(64, height, colourAt).withMetadata({ orientation });
        const photo = await tagged((x, y) => (isPart(x, y) ? [220, 40, 40] : [30, 90, 30]))
          .jpeg()
          .toBuffer();
        const maskAt = (x, y) => new Array(3).fill(isPart(x, y) ? 255 : 0);
        const shown = sharp(await tagged(maskAt).png().toBuffer()).autoOrient();
        const expected = [...(await shown.clone().extractChannel(0).raw().toBuffer())].map((level) =>
          Number(level > 127),
        );
        for (const [isStored, mask] of [
          [true, picture(64, height, maskAt)],
          [false, shown],
        ]) {
          const { labels, codes } = await maskIn({ "images/a.jpg": photo, "masks/a.png": await mask.png().toBuffer() });
          assert.deepEqual(labels, expected, `orientation ${orientation}`);
          assert.equal(codes.includes("masks-turned"), isStored);
        }
      }
    });
  }
});
