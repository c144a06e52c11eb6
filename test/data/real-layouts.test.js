// Data sets as public sites and labelling tools give them out.
import { zipSync } from "fflate";
import assert from "node:assert/strict";
import { Random } from "../../dist/random.js";
import { picture } from "../support/images.js";
import { empty, list, refuses } from "../support/listing.js";

describe("things that are not classes", () => {
  let photo, mask;
  before(async () => {
    const random = new Random("photo");
    photo = await picture(32, 32, () => [random.below(256)])
      .png()
      .toBuffer();
    mask = await picture(320, 320, (x) => [x < 100 ? 0 : 255])
      .png()
      .toBuffer();
  });

  it("leaves out masks in folders of their own, and beside their photos", async () => {
    const nested = await list({
      "a/images/1.png": photo,
      "a/masks/1.png": mask,
      "b/images/1.png": photo,
      "b/masks/1.png": mask,
    });
    assert.deepEqual(nested.rows, ["a/images/1.png a train", "b/images/1.png b train"]);
    assert.match(nested.notices["masks-left-out"], /2 masks/);
    const beside = await list({ "a/1.png": photo, "a/1_mask.png": mask, "b/1.png": photo, "b/1_mask.png": mask });
    assert.deepEqual(beside.rows, ["a/1.png a train", "b/1.png b train"]);
  });

  it("keeps photos of people who wear masks", async () => {
    const { rows } = await list({ "mask/1.png": photo, "mask/1_mask.png": photo, "none/1.png": photo });
    assert.equal(rows.length, 3);
  });

  it("names --task segment for images and masks", () =>
    refuses({ "images/1.png": photo, "masks/1.png": mask }, {}, /Add --task segment/));

  it("does so whatever the folder of photos is called", async () => {
    for (const [image, ofImage] of [
      ["CXR/1.png", "masks/1_L.png"],
      ["train_images/1.png", "train_masks/1.png"],
      ["x/1_a.png", "1st_manual/1_b.png"],
    ])
      await refuses({ [image]: photo, [ofImage]: mask }, {}, /Add --task segment/);
  });

  it("keeps a photo on a white ground that shares its name with a JPEG", async () => {
    const onWhite = await picture(160, 160, (x, y) => (x < 40 && y < 40 ? [6 * x, 6 * y, 0] : [255, 255, 255]))
      .png()
      .toBuffer();
    assert.equal((await list({ "a/1.jpg": photo, "a/1.png": onWhite, "b/1.jpg": photo })).rows.length, 3);
  });

  it("reads Tiny ImageNet's annotations, and leaves out its unlabelled test", async () => {
    const { rows } = await list({
      ...empty("train/n1/images/a.JPEG", "train/n2/images/b.JPEG", "val/images/v.JPEG", "test/images/t.JPEG"),
      "val/val_annotations.txt": "v.JPEG\tn2\t0\t1\t62\t60\n",
    });
    assert.deepEqual(rows, [
      "train/n1/images/a.JPEG n1 train",
      "train/n2/images/b.JPEG n2 train",
      "val/images/v.JPEG n2 validation",
    ]);
  });

  it("stops at a split that could only score 0", async () => {
    await refuses(empty("train/a/1.png", "train/b/1.png", "val/images/1.png"), {}, /val has no labels/);
    await refuses(
      empty("train/a/1.png", "train/b/1.png", "test/c/1.png", "test/d/1.png"),
      {},
      /none of the training classes/,
    );
  });

  it("doubts top folders that hold the same subfolders", async () => {
    const { notices } = await list(empty("color/oak/1.png", "color/elm/1.png", "grey/oak/1.png", "grey/elm/1.png"));
    assert.match(notices["variant-folders"], /"elm", "oak"/);
  });
});

describe("labels", () => {
  it("come from each split's one-hot table, and are announced", async () => {
    const { rows, summary } = await list({
      ...empty("train/1.jpg", "train/2.jpg", "valid/3.jpg"),
      "train/_classes.csv": "filename, cat, dog\n1.jpg, 0, 1\n2.jpg, 1, 0\n",
      "valid/_classes.csv": "filename, dog, cat\n3.jpg, 1, 0\n",
    });
    assert.deepEqual(rows, ["train/1.jpg dog train", "train/2.jpg cat train", "valid/3.jpg dog validation"]);
    assert.deepEqual(summary.classes, [
      { label: "cat", train: 1, validation: 0, test: 0 },
      { label: "dog", train: 1, validation: 1, test: 0 },
    ]);
  });

  const labelsOf = async (table, options) => {
    const { images, notices } = await list(
      { ...empty("1.jpg", "2.jpg"), "t.csv": table },
      { labels: "t.csv", ...options },
    );
    return [images.map(({ label, labels }) => labels ?? label), "label-lists" in notices];
  };
  const SEVERAL = { labelsEach: "several" };
  const READINGS = {
    "a one-hot class called target": ["file,plane,target\n1.jpg,1,0\n2.jpg,0,1", {}, ["plane", "target"]],
    "an empty column of tags": ["file,outcome,tags\n1.jpg,a,\n2.jpg,b,", {}, ["a", "b"]],
    "ranges in brackets": ["file,label\n1.jpg,[0-10]\n2.jpg,[10-20]", {}, ["[0-10]", "[10-20]"]],
    "the column of the scored model": ["file,label,dx\n1.jpg,x,a\n2.jpg,x,b", { trainedColumn: "dx" }, ["a", "b"]],
    "pairs, with a notice": ["file,label\n1.jpg,a|day\n2.jpg,b|night", {}, ["a|day", "b|night"], true],
    "tuples and bare lists": [`file,labels\n1.jpg,"('a',)"\n2.jpg,"[a, b c]"`, SEVERAL, [["a"], ["a", "b c"]]],
    "a row a label": ["file,label\n1.jpg,oak tree\n1.jpg,sky\n2.jpg,sky", SEVERAL, [["oak tree", "sky"], ["sky"]]],
    "columns of 1 and -1": ["file,Male,Young\n1.jpg,1,1\n2.jpg,-1,1", SEVERAL, [["Male", "Young"], ["Young"]]],
  };
  for (const [name, [table, options, labels, isDoubted = false]] of Object.entries(READINGS))
    it(`come from ${name}`, async () => assert.deepEqual(await labelsOf(table, options), [labels, isDoubted]));

  it("come from metadata.jsonl", async () => {
    const lines = '{"file_name":"1.jpg","label":"a"}\n{"label":7,"file_name":"2.jpg"}\n';
    const { rows } = await list({ ...empty("train/1.jpg", "train/2.jpg"), "train/metadata.jsonl": lines });
    assert.deepEqual(
      rows.map((row) => row.replace("train/", "")),
      ["1.jpg a train", "2.jpg 7 train"],
    );
  });

  it("come from Label Studio's export", async () => {
    const table =
      "annotator,choice,id,image\n1,a,1,/data/upload/3/0a1b2c3d-x.jpg\n1,b,2,/data/upload/3/ffee0011-y%20z.jpg\n";
    const { rows } = await list(
      { ...empty("photos/x.jpg", "photos/y z.jpg"), "e.csv": table },
      { input: "photos", labels: "e.csv" },
    );
    assert.deepEqual(rows, ["x.jpg a train", "y z.jpg b train"]);
  });

  it("come from file names, but not from a camera's", async () => {
    const named = (...labels) => empty(...labels.flatMap((label) => [1, 2, 3].map((i) => `${label}${i}.jpg`)));
    const { images } = await list(named("cat.", "great_dane_"));
    assert.deepEqual([...new Set(images.map(({ label }) => label))], ["cat", "great_dane"]);
    await assert.rejects(list(named("IMG_", "DSC")), { name: "InputError" });
  });

  it("come from a Teachable Machine project", async () => {
    const project = zipSync({
      "manifest.json": Buffer.from("{}"),
      "Class 1-!-0.jpg": Buffer.of(1),
      "Cup-!-0.jpg": Buffer.of(2),
    });
    const { rows } = await list({ "p.tm": project }, { input: "p.tm" });
    assert.deepEqual(rows, ["Class 1-!-0.jpg Class 1 train", "Cup-!-0.jpg Cup train"]);
  });

  it("give a split a table", async () => {
    const files = { ...empty("1.jpg", "2.jpg", "3.jpg"), "train.csv": "1.jpg,a\n2.jpg,b", "test.csv": "3.jpg,a" };
    const { rows } = await list(files, { labels: ["train.csv", "test.csv"] });
    assert.deepEqual(rows, ["1.jpg a train", "2.jpg b train", "3.jpg a test"]);
  });

  it("find numbered files in the folder that fits", async () => {
    const files = { ...empty("big/1.png", "big/2.png", "small/1.png"), "t.csv": "id,label\n1,a\n2,b" };
    assert.deepEqual((await list(files, { labels: "t.csv" })).rows, ["big/1.png a train", "big/2.png b train"]);
  });

  it("are read where only a tenth of the files exist", async () => {
    const table = `name,kind\n${Array.from({ length: 40 }, (_, i) => `p${i},${"ab"[i % 2]}`).join("\n")}`;
    const { rows } = await list(
      { ...empty("p36.jpg", "p37.jpg", "p38.jpg", "p39.jpg"), "t.csv": table },
      { labels: "t.csv" },
    );
    assert.deepEqual(rows, ["p36.jpg a train", "p37.jpg b train", "p38.jpg a train", "p39.jpg b train"]);
  });

  it("take the columns that the error's advice names", async () => {
    const files = { ...empty("i1.jpg", "i2.jpg"), "m.csv": "lesion,scan,dx,sex\nL1,i1,mel,f\nL1,i2,nv,f\n" };
    await refuses(files, { labels: "m.csv" }, /"dx".*--label-column/);
    const { images } = await list(files, {
      labels: "m.csv",
      pathColumn: "scan",
      labelColumn: "dx",
      groupColumn: "lesion",
    });
    assert.deepEqual(
      images.map(({ label, group }) => `${label} ${group}`),
      ["mel L1", "nv L1"],
    );
  });

  it("name --task multilabel where a cell lists several, but not for a name of two words", async () => {
    const table = (...cells) => ({
      ...empty("0.jpg", "1.jpg", "2.jpg"),
      "t.csv": `file,label\n${cells.map((cell, i) => `${i}.jpg,${cell}`).join("\n")}`,
    });
    await refuses(table("cat", "dog", "cat dog"), { labels: "t.csv" }, /--task multilabel/);
    assert.equal((await list(table("cat", "dog", "hot dog"), { labels: "t.csv" })).images[2].label, "hot dog");
  });
});
