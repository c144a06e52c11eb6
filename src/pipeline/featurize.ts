import { realpathSync, statSync } from "node:fs";
import { isAbsolute, relative, resolve, sep } from "node:path";
import { InputError } from "../errors.js";
import type { FeatureOptions } from "../options/groups.js";
import { StoreWriter } from "../store/store-writer.js";
import { taskNamed } from "../tasks/registry.js";
import type { Context, FeaturizeResult, TrainedModel } from "../tasks/task.js";
import { begin, type Options } from "./controls.js";
import { withWorkers } from "./workers.js";

export type FeaturizeOptions = Options<"featurize">;

/** Puts images through a frozen backbone, and keeps the results in the store `out`. Known images cost nothing. */
export async function featurize(images: string, given: FeaturizeOptions): Promise<FeaturizeResult> {
  const { options, monitor } = begin("featurize", given);
  checkInput(images, options);
  return withWorkers(options, monitor, (context) => fillStore(images, options.out, options, context));
}

export async function fillStore(
  input: string,
  folder: string,
  options: FeatureOptions,
  context: Context,
  model?: TrainedModel,
) {
  const writer = await StoreWriter.open(folder);
  try {
    const task = taskNamed(options.task ?? writer.previous?.task ?? "classify");
    return await task.featurize(input, writer, options, context, model);
  } finally {
    await writer.close();
  }
}

/** Refuses, before anything is written, an input that is absent or that would take in its own output as a class. */
export function checkInput(input: string, { out, labels }: { out: string; labels?: string | undefined }): void {
  const found = statSync(input, { throwIfNoEntry: false });
  if (!found)
    throw new InputError(
      `${input} does not exist. Name a folder of images with a subfolder for each class, or the data of your --task.`,
    );
  if (!found.isDirectory() || labels !== undefined) return;
  for (const root of [resolve(input), realpathSync(input)]) {
    const path = relative(root, resolve(out));
    if (isAbsolute(path) || path.split(sep).some((name) => name.startsWith("."))) continue;
    throw new InputError(
      `--out ${out} is inside ${input}, where it would be read as data. Choose a folder outside it.`,
    );
  }
}
