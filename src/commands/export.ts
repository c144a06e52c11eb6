import { existsSync, statSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import * as z from "zod";
import { begin, type Options } from "../command.js";
import { InputError, messageOf } from "../errors.js";
import type { Monitor } from "../events.js";
import { percent } from "../figures.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { flag, text } from "../options.js";
import { openFinishedRun, type FinishedRun } from "../runs/finished-run.js";
import { RUN_FILES } from "../runs/records.js";
import { taskNamed } from "../tasks/registry.js";

export const EXPORT_OPTIONS = {
  format: z
    .enum(["onnx", "tfjs"])
    .default("onnx")
    .describe("one ONNX file of the whole model, or a TF.js folder of the head"),
  out: text("path").describe("the file or folder to write"),
  force: flag("replace an earlier export"),
};

export type ExportOptions = Options<typeof EXPORT_OPTIONS>;

export interface ExportResult {
  format: "onnx" | "tfjs";
  /** The files that were written. */
  files: string[];
  /** A short ES module that runs the export. */
  usage: string;
  /** Of a TF.js head, which may differ from the whole model's, and the split that it was measured on. */
  accuracy?: number;
  split?: "test" | "validation";
}

/**
 * Writes a finished run's model in a form that needs no Headstart.
 *
 * @example
 * ```ts
 * const { files, usage } = await exportModel("runs/photos", { format: "onnx", out: "photos.onnx" });
 * ```
 */
export async function exportModel(folder: string, given: ExportOptions): Promise<ExportResult> {
  const { options, monitor } = begin("export", EXPORT_OPTIONS, given, [folder]);
  const { format, out, force } = options;
  const run = await openFinishedRun(folder, taskNamed, monitor);
  const { exported, facts } =
    format === "onnx" ? { exported: await run.task.exportOnnx(run.model), facts: {} } : await plainExport(run, monitor);
  const files = Object.entries(exported.files).map(([name, content]) => ({ path: join(out, name), content }));

  const ownFiles = Object.values(RUN_FILES).map((name) => resolve(folder, name));
  for (const { path } of files.filter(({ path }) => existsSync(path))) {
    if (statSync(path).isDirectory())
      throw new InputError(`${path} is a folder. Give --out a file name, such as ${join(path, "model.onnx")}.`);
    if (ownFiles.includes(resolve(path))) throw new InputError(`${path} is part of the run. Choose another --out.`);
    if (!force) throw new InputError(`${path} already exists. Choose another --out, or add --force to replace it.`);
  }
  for (const { path, content } of files) {
    await mkdir(dirname(path), { recursive: true })
      .then(() => writeFileAtomic(path, content))
      .catch((error: unknown) => {
        throw new InputError(`Cannot write ${path}: ${messageOf(error)}. Choose another --out.`);
      });
  }
  return { format, files: files.map(({ path }) => path), usage: exported.usage(out), ...facts };
}

async function plainExport({ task, model, readMetrics, readPlainModel }: FinishedRun, monitor: Monitor) {
  if (!task.exportTfjs) throw new InputError(`--task ${task.name} cannot be exported as tfjs. Use --format onnx.`);
  const [plain, { splits, plainHead }] = [await readPlainModel(), await readMetrics()];
  const split = (["test", "validation"] as const).find((name) => splits[name]);
  const whole = split && task.accuracy!(splits[split]!);
  const facts = split ? { accuracy: plain === model ? whole! : plainHead![split]!, split } : {};
  const exported = await task.exportTfjs(plain, facts);
  if (plain !== model) {
    const cost = split ? `, whose ${split} accuracy is ${percent(whole!)}` : "";
    const message = `A TF.js head reads only the embedding, so this is not the model that predict uses${cost}. --format onnx exports that one.`;
    monitor.emit({ type: "notice", code: "plain-head", message });
  }
  return { exported, facts };
}
