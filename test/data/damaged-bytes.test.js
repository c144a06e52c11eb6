// Whatever the damage, a parser gives a result or refuses in its own words.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { decodeBmp } from "../../dist/data/images/codecs/bmp.js";
import { decodePnm } from "../../dist/data/images/codecs/pnm.js";
import { decodeImage } from "../../dist/data/images/decode.js";
import { ImageReader } from "../../dist/data/layouts/image-reader.js";
import { listImages } from "../../dist/data/layouts/list-images.js";
import { openEmbeddings } from "../../dist/data/tables/embeddings.js";
import { InputError } from "../../dist/index.js";
import { npyHeader } from "../../dist/io/npy.js";
import { decodeSafetensors, encodeSafetensors } from "../../dist/io/safetensors.js";
import { Random } from "../../dist/random.js";
import { readClassList } from "../../dist/tasks/segment/masks/class-list.js";
import { openMaskSet } from "../../dist/tasks/segment/masks/mask-set.js";
import { coco, edgeImpulse, voc } from "../support/annotations.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { idxFile, solidPng, writeTree } from "../support/images.js";
import { fixture, tarOf } from "../support/listing.js";
import { recordingMonitor } from "../support/monitor.js";

const CASES = Number(process.env.HEADSTART_TEST_CASES ?? 150);
const TELLING = Buffer.from('\0\x01\x7f\x80\xff\n",-09{}[]: ', "latin1");

function damaged(whole, random) {
  let bytes = Buffer.from(whole);
  for (let left = 1 + random.below(3); left > 0 && bytes.length > 0; left--) {
    // Headers come first, and decide the most.
    const at = random.below(random.below(2) ? Math.min(80, bytes.length) : bytes.length);
    const kind = random.below(6);
    if (kind === 0) bytes = bytes.subarray(0, at);
    else if (kind === 1) bytes = Buffer.concat([bytes.subarray(0, at), bytes.subarray(at + 1 + random.below(4))]);
    else if (kind === 2) bytes = Buffer.concat([bytes.subarray(0, at + random.below(8)), bytes.subarray(at)]);
    else bytes[at] = kind === 3 ? random.below(256) : TELLING[random.below(TELLING.length)];
  }
  return bytes;
}

const MATRIX = Buffer.concat([npyHeader("float32", [2, 2]), Buffer.from(Float32Array.of(1, 2, 3, 4).buffer)]);
const PHOTO = await solidPng([1, 2, 3], 10, 8);
const FILES = {
  "x.npy": MATRIX,
  "y.npy": Buffer.concat([npyHeader("int32", [2]), Buffer.from(Int32Array.of(1, 2).buffer)]),
  "y.txt": "a\nb\n",
  "idx/train-images-idx3-ubyte": idxFile([2, 2, 2], [1, 2, 3, 4, 5, 6, 7, 8]),
  "idx/train-labels-idx1-ubyte": idxFile([2], [0, 1]),
  "t.csv": 'file,label,split\n1.jpg,"a, é",train\n2.jpg,b,train\n',
  "t.jsonl": '{"file_name":"1.jpg","label":"a"}\n{"file_name":"2.jpg","label":["b"]}\n',
  "classes.csv": "name,r,g,b\nsky,0,0,9\nroad,1,2,3\n",
  "coco/x.coco.json": coco({
    "1.png": [
      ["a", [[0, 0, 5, 0, 5, 5]]],
      ["b", { size: [8, 10], counts: [26, 10, 44] }],
    ],
  }),
  "yolo/data.yaml": "train: images\nnames: [a, b]\n",
  "yolo/1.txt": "0 0.5 0.5 0.1 0.1\n1 0 0 1 0 1 1\n",
  "voc/1.xml": voc("a", "b"),
  "edge/info.labels": edgeImpulse("training", { "1.png": "a" }),
  ...Object.fromEntries(["coco", "yolo", "voc", "edge"].map((folder) => [`${folder}/1.png`, PHOTO])),
  "x.tar": tarOf({ "1.jpg": "a", "1.cls": "0", "2.jpg": "b", "2.json": '{"label":1}' }),
  "x.tgz": tarOf({ "a/1.jpg": "a", "b/2.jpg": "b" }, { gzip: true }),
  "x.parquet": fixture("photos.parquet"),
  "1.jpg": "",
  "2.jpg": "",
};

/** Reads a folder of whole files in which one is replaced. */
function onDisk(name, read) {
  let root;
  const parse = (bytes) => {
    root ??= writeTree(scratchFolder(), FILES);
    writeFileSync(join(root, name), bytes);
    return read((file) => join(root, file));
  };
  return [Buffer.from(FILES[name]), parse];
}

const embeddings = (labels) => async (at) => {
  for await (const block of (await openEmbeddings(at("x.npy"), at(labels))).blocks(8))
    assert.ok(block.every(Number.isFinite));
};
const table = (name) => (at) => listImages(at(""), { labels: at(name) }, recordingMonitor());
async function records(at) {
  const { root, images } = await listImages(at("idx"), {}, recordingMonitor());
  const reader = new ImageReader(root);
  try {
    for (const { path } of images) await reader.read(path);
  } finally {
    await reader.close();
  }
}
const listed = (input) => (at) => listImages(at(input), { labelsEach: "several" }, recordingMonitor());
async function outlines(at) {
  const set = await openMaskSet(at("coco"), {}, recordingMonitor());
  for (const image of set.images) await set.maskOf(image, PHOTO);
}
const tiff = (name) => [
  fixture(name),
  (bytes) => decodeImage(bytes, { width: 4, height: 4, framing: { fit: "stretch", bands: [4] } }),
];
const bitmap = (decode) => (bytes) => {
  const { width, height, channels, pixels } = decode(bytes);
  assert.equal(pixels.length, width * height * channels);
};
const bmp = (name) => [readFileSync(join(projectRoot, "test/data/fixtures", `${name}.bmp`)), bitmap(decodeBmp)];

const PARSERS = {
  ...Object.fromEntries(
    ["rgb24", "rgb565", "runs8", "os2-palette4", "alpha"].map((name) => [`BMP, ${name}`, bmp(name)]),
  ),
  PGM: [Buffer.from("P5\n# c\n2 2\n4095\n01234567"), bitmap(decodePnm)],
  PPM: [Buffer.from("P6 2 1 255\nabcdef"), bitmap(decodePnm)],
  safetensors: [
    encodeSafetensors({ w: { type: "float32", shape: [2], data: Float32Array.of(1, 2) } }, { a: "b" }),
    decodeSafetensors,
  ],
  "npy features": onDisk("x.npy", embeddings("y.txt")),
  "npy labels": onDisk("y.npy", embeddings("y.npy")),
  "IDX images": onDisk("idx/train-images-idx3-ubyte", records),
  "IDX labels": onDisk("idx/train-labels-idx1-ubyte", records),
  CSV: onDisk("t.csv", table("t.csv")),
  "JSON Lines": onDisk("t.jsonl", table("t.jsonl")),
  COCO: onDisk("coco/x.coco.json", listed("coco")),
  "COCO's outlines": onDisk("coco/x.coco.json", outlines),
  "YOLO's settings": onDisk("yolo/data.yaml", listed("yolo")),
  "YOLO's boxes": onDisk("yolo/1.txt", listed("yolo")),
  VOC: onDisk("voc/1.xml", listed("voc")),
  "Edge Impulse's labels": onDisk("edge/info.labels", listed("edge")),
  ...Object.fromEntries(["x.tar", "x.tgz", "x.parquet"].map((name) => [name, onDisk(name, listed(name))])),
  ...Object.fromEntries(["planar.tif", "tiled.tif", "infrared.tif"].map((name) => [name, tiff(name)])),
  "a class list": onDisk("classes.csv", (at) => readClassList(at("classes.csv"))),
};

describe("damaged bytes", () => {
  for (const [name, [whole, parse]] of Object.entries(PARSERS)) {
    it(`of ${name} give a result or an InputError`, async () => {
      await parse(Buffer.from(whole));
      let refusals = 0;
      // Each Parquet file starts a thread.
      for (let seed = 0; seed < (name === "x.parquet" ? CASES / 3 : CASES); seed++) {
        try {
          await parse(damaged(whole, new Random(name, seed)));
        } catch (error) {
          assert.ok(error instanceof InputError, `seed ${seed}: ${error.stack}`);
          refusals++;
        }
      }
      assert.ok(refusals > 0);
    });
  }
});
