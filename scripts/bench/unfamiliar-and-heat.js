// How well unfamiliar images are found, and whether heat maps point at the object. It measures no time.
import { cpSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import sharp from "sharp";
import { loadModel, predict, run } from "../../dist/index.js";
import { Random } from "../../dist/random.js";
import { writeTree } from "../../test/support/images.js";
import { chosen, DINOV2, publicData } from "./harness.js";

const SCENE = { side: 448, object: 180, count: 300 };

const shareOf = (flags) => flags.filter(Boolean).length / flags.length;
const jpegsIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(".jpg"))
    .sort();

/** Photos of the classes in turn, each pasted on a texture or a satellite patch, of which it covers 16%. */
async function* scenesOf(split, classes, count) {
  const random = new Random("scenes", split);
  const pick = (root, names = jpegsIn(root)) => join(root, names[random.below(names.length)]);
  for (let scene = 0; scene < count; scene++) {
    const [left, top] = [0, 1].map(() => random.below(SCENE.side - SCENE.object));
    const label = classes[scene % classes.length];
    const object = sharp(pick(publicData("data/caltech101", split, label)));
    const input = await object.resize(SCENE.object, SCENE.object, { fit: "fill" }).toBuffer();
    const ground = sharp(pick(publicData("data", ["dtd", "eurosat"][random.below(2)], split))).resize(
      SCENE.side,
      SCENE.side,
    );
    yield { scene, label, left, top, image: await ground.composite([{ input, left, top }]).jpeg().toBuffer() };
  }
}

async function peaksOnObjects(folder, classes, add) {
  const [model, found] = [await loadModel(folder), []];
  for await (const { image, label, left, top } of scenesOf("test", classes, SCENE.count)) {
    const { heatMap, label: predicted } = await model.predict(image, { explain: true });
    const row = heatMap.findIndex((cells) => cells.includes(1));
    const isOn = (cell, start) =>
      Math.abs(((cell + 0.5) * SCENE.side) / heatMap.length - start - SCENE.object / 2) <= SCENE.object / 2;
    found.push({
      isRight: predicted === label,
      isHit: row >= 0 && isOn(row, top) && isOn(heatMap[row].indexOf(1), left),
    });
  }
  await model.close();
  add("right labels", shareOf(found.map(({ isRight }) => isRight)));
  add("peaks on the object", shareOf(found.map(({ isHit }) => isHit)));
  add("the same where the label is right", shareOf(found.filter(({ isRight }) => isRight).map(({ isHit }) => isHit)));
}

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  const [folder, figures] = [mkdtempSync(join(tmpdir(), "headstart-unfamiliar-")), []];
  const [caltech, eurosat] = [publicData("data/caltech101"), publicData("data/eurosat")];
  const classes = readdirSync(join(caltech, "train")).sort();
  const [known, others] = [true, false].map((isKnown) => classes.filter((_, at) => (at % 10 === 5) === isKnown));
  for (const label of known) cpSync(join(caltech, "train", label), join(folder, "ten", label), { recursive: true });
  for await (const { scene, label, image } of scenesOf("train", known, SCENE.count)) {
    writeTree(join(folder, "scenes"), { [`${label}/${scene}.jpg`]: image });
  }
  const testsOf = (labels) => labels.map((label) => join(caltech, "test", label));
  try {
    for (const backbone of chosen(["mobilenet-v1-0.75", "bundled", DINOV2])) {
      const add = (name, value) => figures.push({ name: `${backbone}: ${name}`, value, unit: "" });
      const trainedOn = async (data, out = mkdtempSync(join(folder, "run-"))) => (
        await run(data, { backbone, out }),
        out
      );
      const flagged = async (out, inputs) => shareOf((await predict(out, inputs)).map(({ unfamiliar }) => unfamiliar));
      const parts = chosen(["eurosat", "objects"]);
      if (parts.includes("eurosat")) {
        const satellite = await trainedOn(eurosat);
        add("EuroSAT, unfamiliar among its test images", await flagged(satellite, join(eurosat, "test")));
        add("EuroSAT, unfamiliar among Caltech's", await flagged(satellite, join(caltech, "test")));
      }
      if (!parts.includes("objects")) continue;
      const ten = await trainedOn(join(folder, "ten"));
      add("ten Caltech classes, unfamiliar among their test images", await flagged(ten, testsOf(known)));
      add("ten Caltech classes, unfamiliar among the other classes", await flagged(ten, testsOf(others)));
      await peaksOnObjects(await trainedOn(join(folder, "scenes")), known, (name, value) =>
        add(`trained on scenes, ${name}`, value),
      );
      await peaksOnObjects(ten, known, (name, value) => add(`trained on the photos alone, ${name}`, value));
    }
    return figures;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
