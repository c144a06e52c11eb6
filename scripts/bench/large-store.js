import { runCommand } from "./harness.js";
import { SHAPE, trainOn } from "./head.js";
import { syntheticStore } from "./synthetic-store.js";

/** The same number of rows is trained on from each store. */
export async function benchmark() {
  const { rows, dimension, classes } = SHAPE;
  const stores = [await syntheticStore(rows, dimension, classes), await syntheticStore(10 * rows, dimension, classes)];
  const [small, large] = [trainOn(stores[0], 2, 10), trainOn(stores[1], 2, 1)];
  return [
    { name: "0.5 GB store", value: small.rate, unit: "rows/s" },
    { name: "5 GB store", value: large.rate, unit: "rows/s" },
    { name: "rate, 5 GB / 0.5 GB", value: large.rate / small.rate, unit: "×" },
    { name: "peak resident memory, 0.5 GB store", value: small.peakBytes / 1e6, unit: "MB" },
    { name: "peak resident memory, 5 GB store", value: large.peakBytes / 1e6, unit: "MB" },
    {
      name: "the same with a search and every split",
      value: runCommand("train", stores[1], "--epochs", 1).peakBytes / 1e6,
      unit: "MB",
    },
  ];
}
