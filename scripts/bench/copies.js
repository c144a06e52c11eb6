// Looks for near-copies among 30,000 and 300,000 stored rows, and carves their splits.
import { assignSplits } from "../../dist/data/splits/assign.js";
import { Store } from "../../dist/data/store/store.js";
import { withWorkers } from "../../dist/executors/workers.js";
import { markCopies } from "../../dist/runs/featurizing/mark-copies.js";
import { syntheticStore } from "./synthetic-store.js";

export async function benchmark() {
  const [small, large] = [await secondsFor(30_000), await secondsFor(300_000)];
  return [
    { name: "group and split 30,000 rows of 768 features", value: small, unit: "s" },
    { name: "group and split 300,000 rows", value: large, unit: "s" },
    { name: "time, 300,000 rows over 30,000", value: large / small, unit: "×" },
  ];
}

async function secondsFor(rows) {
  const store = await Store.open(await syntheticStore(rows, 768, 100));
  const start = performance.now();
  await withWorkers({}, { emit() {} }, (context) => markCopies(store, undefined, context));
  assignSplits(store.examples, { validation: 0.1, test: 0.2, seed: 1 });
  return (performance.now() - start) / 1000;
}
