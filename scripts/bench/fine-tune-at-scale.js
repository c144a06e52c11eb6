// Fine-tuning on 800 and 8,000 of CIFAR-10's images: the memory of the whole command, and the rate on simulated workers.
import { cpSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { train } from "../../dist/index.js";
import { cifarImages, publicData, runCommand } from "./harness.js";
import { onSimulatedCluster } from "./simulation.js";
import { BENCH_FOLDER } from "./synthetic-store.js";

function tunedOn(count, folder) {
  const [source, images, out] = [cifarImages(), join(folder, `images-${count}`), join(folder, `run-${count}`)];
  const paths = readdirSync(source, { recursive: true }).filter((path) => /train.*\.jpg$/.test(path));
  for (const path of paths
    .sort()
    .filter((_, at) => at % Math.floor(paths.length / count) === 0)
    .slice(0, count))
    cpSync(join(source, path), join(images, basename(dirname(path)), basename(path)));
  // Without a validation split the tuned model is kept, and so it is the one whose times are given.
  const flags = ["--fine-tune", "--image-size", 128, "--epochs", 1, "--validation", 0, "--workers", 2];
  return { ...runCommand("run", images, ...flags, "--out", out), store: join(out, "features") };
}

/** Rows a second from the start of the tuning to its last validation. */
async function rateOn(store, epochs, redis, folder) {
  const marks = {};
  const onProgress = (event) => (marks[event.type] = { ...event, at: performance.now() });
  await train(store, { search: false, validation: 0.1, epochs, redis, onProgress, out: join(folder, "run") });
  return (1000 * marks.round.examples) / (marks.validation.at - marks.plan.at);
}

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  cifarImages();
  const folder = mkdtempSync(join(BENCH_FOLDER, "tuning-"));
  try {
    const [small, large] = [800, 8000].map((count) => tunedOn(count, folder));
    const { time, replicas, examples } = large.result.training;
    const replica = (1000 * time.computing * replicas) / examples;
    // A backward pass costs about two forward passes.
    const simulation = { ms: { replica, score: replica / 3 }, folder, only: "tuned" };
    const one = await onSimulatedCluster(1, simulation, (...cluster) => rateOn(large.store, 1, ...cluster));
    const eight = await onSimulatedCluster(8, simulation, (...cluster) => rateOn(large.store, undefined, ...cluster));
    return [
      { name: "peak resident memory, 800 images", value: small.peakBytes / 1e6, unit: "MB" },
      { name: "peak resident memory, 8,000 images", value: large.peakBytes / 1e6, unit: "MB" },
      { name: "measured: a row in a replica's job", value: replica, unit: "ms" },
      { name: "simulated: 1 worker", value: one, unit: "rows/s" },
      { name: "simulated: 8 workers", value: eight, unit: "rows/s" },
      { name: "simulated: 8 workers / one", value: eight / one, unit: "×" },
      { name: "simulated: 8 workers / one worker's pure computing", value: (eight * replica) / 1000, unit: "×" },
    ];
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
