import { median, runCommand, runPeer } from "./harness.js";
import { syntheticStore } from "./synthetic-store.js";

/** Caltech-256 through VGG16's fc2. */
export const SHAPE = { rows: 30_607, dimension: 4096, classes: 257 };
const REPEATS = 3;
const EPOCHS = 8;

export function trainOn(store, workers, epochs) {
  const flags = ["--workers", workers, "--epochs", epochs, "--validation", 0, "--test", 0];
  const { result, peakBytes } = runCommand("train", store, ...flags);
  return { rate: result.training.examples / result.training.seconds, peakBytes };
}

export async function benchmark() {
  const store = await syntheticStore(...Object.values(SHAPE));
  // Interleaved, so that a slow spell of the machine falls on all three.
  const trials = Array.from({ length: REPEATS }, () => [
    runPeer("head.py", ...Object.values(SHAPE)),
    trainOn(store, 1, EPOCHS).rate,
    trainOn(store, 2, EPOCHS).rate,
  ]);
  const [torch, one, two] = [0, 1, 2].map((index) => median(trials.map((trial) => trial[index])));
  return [
    { name: "PyTorch, 1 thread", value: torch, unit: "rows/s" },
    { name: "Headstart, 1 worker", value: one, unit: "rows/s" },
    { name: "Headstart, 2 workers", value: two, unit: "rows/s" },
    { name: "1 worker / PyTorch", value: one / torch, unit: "×" },
    { name: "2 workers / 1 worker", value: two / one, unit: "×" },
  ];
}
