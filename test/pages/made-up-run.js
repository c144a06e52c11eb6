// Runs of any size without training, for tests and benchmarks.
import { appendFileSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { csvLine } from "../../dist/io/csv.js";
import { confusionMetrics, countPairs } from "../../dist/tasks/classify/metrics.js";

export const logText = (events) => events.map((event) => `${JSON.stringify({ time: 0, ...event })}\n`).join("");

export const roundEvent = (round, more) => ({
  ...{ type: "round", round, epoch: round / 10, examples: 64 * round, losses: [1 / round, 3 / round], synced: true },
  ...more,
});

export const planEvent = (round) => ({
  type: "plan",
  round,
  rounds: 100,
  epochs: 10,
  replicas: 2,
  strategy: "periodic",
});

/** A log of `count` events: rounds of 8 replicas, progress, validations, and workers that come and go. */
export function writeLongLog(path, count) {
  writeFileSync(path, logText([{ type: "start", command: "train", resumed: false }, planEvent(0)]));
  const eventsOf = (round) => [
    roundEvent(round, { losses: new Array(8).fill(0.5), synced: round % 4 === 0 }),
    { type: "progress", stage: "train", done: round, total: count / 4, unit: "rows" },
    { type: "validation", round, epoch: round / 10, scores: { loss: 1, accuracy: 0.5 }, best: round === 7 },
    { type: "worker", worker: `worker-${round}`, state: "lost", threads: 1, jobs: 1, examples: 1, busySeconds: 1 },
  ];
  for (let first = 1; first <= count / 4; first += 500) {
    const rounds = Array.from({ length: 500 }, (_, index) => first + index);
    appendFileSync(
      path,
      logText(rounds.flatMap((round) => eventsOf(round).map((event) => ({ time: round, ...event })))),
    );
  }
}

/** Writes what a run leaves for `rows` of [path, split, label, predicted, confidence], and gives `writeRunReport`'s input. */
export function madeUpRun(folder, classes, rows, root = null) {
  mkdirSync(folder, { recursive: true });
  const header = ["path", "split", "label", "predicted", "confidence"];
  writeFileSync(join(folder, "predictions.csv"), [header, ...rows].map(csvLine).join(""));
  const splits = {};
  for (const split of new Set(rows.map((row) => row[1]))) {
    const members = rows.filter((row) => row[1] === split);
    const places = (column) => members.map((row) => classes.indexOf(row[column]));
    const confusion = countPairs(places(2), places(3), classes.length);
    splits[split] = { examples: members.length, loss: 0.5, top5: 1, ...confusionMetrics(confusion, classes) };
  }
  const training = {
    ...{ replicas: 2, epochs: 10, rounds: 100, syncs: 100, bytesExchanged: 1e6, examples: 6400, seconds: 3 },
    ...{ time: { computing: 2, waiting: 1 }, strategy: "periodic", averagingFrequency: 5, bestEpoch: 10 },
  };
  const data = { store: join(folder, "features"), root, skipped: [], fingerprint: "0".repeat(64) };
  const machine = { runtime: "native", cpu: "any", node: process.version };
  return {
    record: {
      version: "0.1.0",
      task: "classify",
      options: { seed: 1 },
      network: { kind: "head" },
      backbone: null,
      data,
      machine,
    },
    metrics: { task: "classify", classes, weightsSha256: "0".repeat(64), splits, training },
    ...{ model: { folder, labels: classes }, data, notices: [], isEvaluation: false },
  };
}

/** 257 classes and 30,000 images at their largest on a page: scattered errors, and pictures of pure noise. */
export async function largestRun(folder) {
  let state = 1;
  const random = (limit) => (state = (state * 48271) % 2147483647) % limit;
  const classes = Array.from({ length: 257 }, (_, index) => `${String(index + 1).padStart(3, "0")}.a-long-class-name`);
  const rows = Array.from({ length: 30_000 }, (_, index) => {
    const label = classes[index % 257];
    const predicted = random(3) === 0 ? classes[random(257)] : label;
    return [`${index}.png`, ["train", "train", "validation", "test"][index % 4], label, predicted, random(1e6) / 1e6];
  });
  const run = madeUpRun(folder, classes, rows, folder);
  const noise = Buffer.from(Array.from({ length: 160 * 160 * 3 }, () => random(256)));
  const picture = await sharp(noise, { raw: { width: 160, height: 160, channels: 3 } })
    .png()
    .toBuffer();
  for (const [path, , label, predicted, confidence] of rows) {
    if (label !== predicted && confidence > 0.97) writeFileSync(join(folder, path), picture);
  }
  writeLongLog(join(folder, "events.jsonl"), 4000);
  return run;
}

/** The data that a page carries. */
export const viewOf = (html) => JSON.parse(/id="content">(.*?)<\/script>/s.exec(html)[1]).view;
