import type { Metrics } from "../runs/records.js";
import { Store } from "../store/store.js";
import type { TaskName } from "../tasks/registry.js";
import { begin, type Options } from "./controls.js";
import { withRun } from "./open-run.js";
import { trainRun } from "./train-run.js";

export type TrainOptions = Options<"train">;

/** Trains a network on a store, scores it, and writes the run folder `out`. */
export async function train<Name extends TaskName = "classify">(
  store: string,
  options: TrainOptions,
): Promise<Metrics<Name>> {
  const command = begin("train", options);
  const opened = await Store.open(store);
  return (await withRun("train", command, (run) => trainRun(opened, run))) as Metrics<Name>;
}
