import { realpathSync, statSync } from "node:fs";
import { isAbsolute, relative, resolve, sep } from "node:path";
import { portableName } from "../../backbones/catalog.js";
import type { Skipped } from "../../data/dataset.js";
import { splitOptions } from "../../data/options.js";
import { IMAGE } from "../../data/store/manifest.js";
import { StoreWriter } from "../../data/store/store-writer.js";
import { InputError } from "../../errors.js";
import type { Context } from "../../executors/executor.js";
import { pick, portable, type Parsed } from "../../io/options.js";
import type { Evaluation, FindTask, Rows } from "../task.js";
import { storeOptionsFor } from "./store-options.js";

export interface FeaturizeResult {
  /** Usable images: those computed now and those whose features the store already had. */
  images: number;
  computed: number;
  reused: number;
  skipped: Skipped[];
  classes: string[];
  dimension: number;
  /** What made the rows from images: a backbone's name, or "pixels". Null for other data. */
  backbone: string | null;
}

interface StoreRequest {
  input: string;
  /** The options that the user gave. */
  chosen: Parsed<typeof splitOptions> & { task?: string | undefined; force?: boolean; strict?: boolean };
  evaluation?: Evaluation;
}

/** Reads the user's data into the store at `folder`. */
export async function fillStore(folder: string, request: StoreRequest, findTask: FindTask, context: Context) {
  const { input, chosen, evaluation } = request;
  const { force = false, strict = false } = chosen;
  const writer = await StoreWriter.open(folder);
  try {
    const task = findTask(chosen.task ?? writer.previous?.task);
    const { options, backbone: kept } = storeOptionsFor(task, writer, chosen, force, context.monitor);
    let maker: string | null = null;
    const begin = async ({ backbone, columns, areCheap }: Rows) => {
      const info = backbone?.info ?? null;
      maker = info?.name ?? (columns[IMAGE] ? "pixels" : null);
      const named = info && { backbone: portableName(info.name) };
      const saved = { task: task.name, ...named, ...portable({ ...task.options.featurize, ...splitOptions }, options) };
      const kind = { task: task.name, backbone: info, columns, input: resolve(input), options: saved };
      await writer.begin(kind, { force: force || (areCheap === true && writer.previous?.task === task.name) });
      const file =
        backbone && "model" in backbone
          ? { info: backbone.info, path: await writer.keepBackbone(backbone.model) }
          : backbone;
      return { writer, backbone: file };
    };
    const job = { ...context, strict, backbone: evaluation?.model.backbone ?? kept, evaluation, begin };
    const { examples, computed, dimension, ...contents } = await task.featurize(input, options, job);
    await writer.finish({ ...contents, splitDefaults: pick(splitOptions, chosen) }, examples);
    const { classes, skipped } = contents;
    return {
      images: examples.length,
      computed,
      reused: examples.length - computed,
      skipped,
      classes,
      dimension,
      backbone: maker,
    };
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
