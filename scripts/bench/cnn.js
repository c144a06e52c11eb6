// The CNN's training speed on one worker and on two, beside the same network on one PyTorch thread.
import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import sharp from "sharp";
import { featurize, train } from "../../dist/index.js";
import { Random } from "../../dist/random.js";
import { runPeer, Unavailable } from "./harness.js";
import { BENCH_FOLDER } from "./synthetic-store.js";

const [CLASSES, ROWS, SIDE] = [10, 1280, 32];
const EPOCHS = 3;
const PYTORCH_STEPS = 40;
const TURNS = 2;

async function noiseStore(folder) {
  const random = new Random("noise");
  for (let row = 0; row < ROWS; row++) {
    const classFolder = join(folder, "images", String(row % CLASSES));
    await mkdir(classFolder, { recursive: true });
    const pixels = Uint8Array.from({ length: SIDE * SIDE * 3 }, () => random.below(256));
    await sharp(pixels, { raw: { width: SIDE, height: SIDE, channels: 3 } }).toFile(join(classFolder, `${row}.png`));
  }
  await featurize(join(folder, "images"), { network: "cnn", validation: 0, test: 0, out: join(folder, "store") });
  return join(folder, "store");
}

/** Rows a second with one replica a worker, syncs included. The first epoch builds the graphs and is not timed. */
async function rowsPerSecond(store, workers, out) {
  const marks = [];
  const onProgress = ({ type, epoch, examples }) =>
    type === "round" && epoch >= 1 && marks.push({ examples, at: performance.now() });
  await train(store, { workers, replicas: workers, epochs: EPOCHS, out, force: true, onProgress });
  return (1000 * (marks.at(-1).examples - marks[0].examples)) / (marks.at(-1).at - marks[0].at);
}

function pytorchRowsPerSecond() {
  try {
    return runPeer("cnn.py", PYTORCH_STEPS);
  } catch (error) {
    if (error instanceof Unavailable) return 0;
    throw error;
  }
}

export async function benchmark() {
  const folder = join(BENCH_FOLDER, "cnn");
  await rm(folder, { recursive: true, force: true });
  const store = await noiseStore(folder);
  // A shared machine's speed drifts, so the three take turns and each keeps its best.
  let [one, two, pytorch] = [0, 0, 0];
  for (let turn = 0; turn < TURNS; turn++) {
    one = Math.max(one, await rowsPerSecond(store, 1, join(folder, "run")));
    two = Math.max(two, await rowsPerSecond(store, 2, join(folder, "run")));
    pytorch = Math.max(pytorch, pytorchRowsPerSecond());
  }
  await rm(folder, { recursive: true });
  const ours = [
    { name: "CNN, one worker", value: one, unit: "rows/s" },
    { name: "CNN, two workers", value: two, unit: "rows/s" },
    { name: "CNN, two workers over one", value: two / one, unit: "×" },
  ];
  if (pytorch === 0) return ours;
  return [
    ...ours,
    { name: "CNN, one PyTorch thread", value: pytorch, unit: "rows/s" },
    { name: "CNN, one worker over PyTorch", value: one / pytorch, unit: "×" },
  ];
}
