import type { Metrics } from "../runs/records.js";
import { Store } from "../store/store.js";
import type { TaskName } from "../tasks/registry.js";
import { begin, type Options } from "./controls.js";
import { checkInput, fillStore } from "./featurize.js";
import { withRun } from "./open-run.js";
import { trainRun } from "./train-run.js";

export type RunOptions = Options<"run">;

/** The whole job: featurizes into `<out>/features`, trains, scores and reports. */
export async function run<Name extends TaskName = "classify">(
  images: string,
  given: RunOptions & { task?: Name | undefined },
): Promise<Metrics<Name>> {
  const command = begin("run", given);
  checkInput(images, command.options);
  const metrics = await withRun("run", command, async (opened) => {
    const store = opened.folder.file("features");
    await fillStore(images, store, command.options, opened);
    return trainRun(await Store.open(store), opened);
  });
  return metrics as Metrics<Name>;
}
