// Test accuracy and calibration with default flags, and how well changed labels are found. It measures no time.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { parse } from "csv-parse/sync";
import { featurize, train } from "../../dist/index.js";
import { Random } from "../../dist/random.js";
import { CalibrationTally } from "../../dist/tasks/classify/report/statistics.js";
import { publicData } from "./harness.js";
import { BENCH_FOLDER } from "./synthetic-store.js";

const SETS = ["caltech101", "eurosat", "dtd"];
const BACKBONES = ["mobilenet-v1-0.75", "bundled"];
const SEEDS = [1, 2, 3];
const CHANGED_SHARE = 0.05;

const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
const readCsv = (...path) => parse(readFileSync(join(...path)), { columns: true });

async function scoresOf(store, options, folder) {
  const out = join(folder, "run");
  const { accuracy } = (await train(store, { ...options, out, force: true })).splits.test;
  const tally = new CalibrationTally();
  for (const { split, label, predicted, confidence } of readCsv(out, "predictions.csv")) {
    if (split === "test") tally.add(Number(confidence), label === predicted);
  }
  return { accuracy, error: tally.finish().error };
}

/** The share of the changed training labels that are among as many of the first suspects. */
async function foundShare(images, store, folder) {
  const copy = join(folder, "changed");
  cpSync(images, copy, { recursive: true });
  const classes = readdirSync(join(copy, "train"));
  const files = classes.flatMap((label) => readdirSync(join(copy, "train", label)).map((name) => ({ label, name })));
  const random = new Random("changed labels");
  const changed = random
    .shuffle(files)
    .slice(0, CHANGED_SHARE * files.length)
    .map(({ label, name }) => {
      const other = classes.filter((candidate) => candidate !== label)[random.below(classes.length - 1)];
      renameSync(join(copy, "train", label, name), join(copy, "train", other, name));
      return `train/${other}/${name}`;
    });
  await featurize(copy, { out: store });
  await train(store, { out: join(folder, "run"), force: true, replicas: 2 });
  const first = readCsv(folder, "run/suspects.csv").slice(0, changed.length);
  return first.filter(({ path }) => changed.includes(path)).length / changed.length;
}

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  mkdirSync(BENCH_FOLDER, { recursive: true });
  const folder = mkdtempSync(join(BENCH_FOLDER, "accuracy-"));
  const [figures, costsOfFast] = [[], Object.fromEntries(BACKBONES.map((name) => [name, []]))];
  try {
    for (const [set, backbone] of SETS.flatMap((name) => BACKBONES.map((model) => [name, model]))) {
      const [images, store] = [publicData("data", set), join(folder, `${set}-${backbone}`)];
      const add = (name, value) => figures.push({ name: `${set}, ${backbone}: ${name}`, value, unit: "" });
      await featurize(images, { backbone, out: store });
      const runs = [];
      for (const seed of SEEDS) runs.push(await scoresOf(store, { seed, replicas: 2 }, folder));
      add("accuracy, seeds 1 to 3", mean(runs.map(({ accuracy }) => accuracy)));
      await featurize(images, { backbone, fast: true, out: `${store}-fast` });
      const fast = [];
      for (const seed of SEEDS) fast.push((await scoresOf(`${store}-fast`, { seed, replicas: 2 }, folder)).accuracy);
      add("the same with --fast", mean(fast));
      costsOfFast[backbone].push(mean(runs.map(({ accuracy }) => accuracy)) - mean(fast));
      add("expected calibration error", mean(runs.map(({ error }) => error)));
      for (const replicas of [1, 32])
        add(`--replicas ${replicas}`, (await scoresOf(store, { replicas }, folder)).accuracy);
      add("--no-search", (await scoresOf(store, { replicas: 2, search: false }, folder)).accuracy);
      if (set === "eurosat" && backbone === BACKBONES[0])
        add("changed labels found", await foundShare(images, store, folder));
    }
    for (const [backbone, costs] of Object.entries(costsOfFast))
      figures.push({ name: `${backbone}: the mean cost of --fast`, value: 100 * mean(costs), unit: "points" });
    return figures;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
