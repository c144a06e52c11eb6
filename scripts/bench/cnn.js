// The CNN's training speed on one worker and on two, beside the same network on one PyTorch thread.
import { spawnSync } from "node:child_process";
import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import sharp from "sharp";
import { featurize, train } from "../../dist/index.js";
import { Random } from "../../dist/random.js";
import { BENCH_FOLDER } from "./synthetic-store.js";

const [CLASSES, ROWS, SIDE] = [10, 1280, 32];
const EPOCHS = 4;
const PYTORCH_STEPS = 100;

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

/** Undefined where no Python has PyTorch. */
function pytorchRowsPerSecond() {
  const script = fileURLToPath(new URL("cnn.py", import.meta.url));
  // OpenBLAS is left to choose its best kernels.
  const env = {
    ...process.env,
    OMP_NUM_THREADS: "1",
    OPENBLAS_NUM_THREADS: "1",
    OPENBLAS_CORETYPE: undefined,
    OPENBLAS_L2_SIZE: undefined,
  };
  for (const python of ["/usr/bin/python3", "python3"]) {
    const { status, stdout } = spawnSync(python, [script, String(PYTORCH_STEPS)], { env, encoding: "utf8" });
    if (status === 0) return Number(stdout);
  }
  return undefined;
}

export async function benchmark() {
  const folder = join(BENCH_FOLDER, "cnn");
  await rm(folder, { recursive: true, force: true });
  const store = await noiseStore(folder);
  const one = await rowsPerSecond(store, 1, join(folder, "run"));
  const two = await rowsPerSecond(store, 2, join(folder, "run"));
  const pytorch = pytorchRowsPerSecond();
  await rm(folder, { recursive: true });
  const ours = [
    { name: "CNN, one worker", value: one, unit: "rows/s" },
    { name: "CNN, two workers", value: two, unit: "rows/s" },
    { name: "CNN, two workers over one", value: two / one, unit: "×" },
  ];
  if (pytorch === undefined) return ours;
  return [
    ...ours,
    { name: "CNN, one PyTorch thread", value: pytorch, unit: "rows/s" },
    { name: "CNN, one worker over PyTorch", value: one / pytorch, unit: "×" },
  ];
}
