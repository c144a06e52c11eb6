import { existsSync, statSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import * as z from "zod";
import { FALLBACK_BACKBONE, UNCLEAR_LICENCE } from "../backbones/catalog.js";
import { begin, type Options } from "../command.js";
import { InputError, messageOf } from "../errors.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { choice, flag, text } from "../options.js";
import { openFinishedRun } from "../runs/finished-run.js";
import { RUN_FILES } from "../runs/records.js";
import { taskNamed } from "../tasks/registry.js";

export const EXPORT_OPTIONS = {
  format: z
    .enum(["onnx", "tfjs"])
    .default("onnx")
    .describe("one ONNX file of the whole model, or a TF.js folder of the head"),
  out: text("path").describe("the file or folder to write"),
  usage: choice(["node", "python", "browser"], "where the printed program is to run (default: node)"),
  force: flag("replace an earlier export"),
};

export type ExportOptions = Options<typeof EXPORT_OPTIONS>;

export interface ExportResult {
  format: "onnx" | "tfjs";
  /** The files that were written. */
  files: string[];
  /** A short program that runs the export: an ES module, unless `usage` asks for Python or a web page. */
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
  if (format === "tfjs" && (options.usage ?? "node") !== "node")
    throw new InputError(`--usage ${options.usage} is for --format onnx. Leave out one of the two.`);
  const run = await openFinishedRun(folder, taskNamed, monitor);
  const exported = await (format === "onnx" ? run.task.exportOnnx(run.model) : run.task.exportTfjs?.(run, monitor));
  if (!exported) throw new InputError(`--task ${run.task.name} cannot be exported as tfjs. Use --format onnx.`);
  const usage = exported.usage(out, options.usage);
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
  if (run.record.backbone?.name === FALLBACK_BACKBONE)
    monitor.emit({ type: "notice", code: "unclear-licence", message: UNCLEAR_LICENCE });
  return { format, files: files.map(({ path }) => path), usage, ...exported.facts };
}
