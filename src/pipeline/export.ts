import { existsSync, statSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { InputError, messageOf } from "../errors.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { openFinishedRun, RUN_FILES } from "../runs/records.js";
import { taskNamed } from "../tasks/registry.js";
import { begin, type Options } from "./controls.js";

export type ExportOptions = Options<"export">;

export interface ExportResult {
  format: "onnx" | "tfjs";
  /** The files that were written. */
  files: string[];
  /** A short ES module that runs the export. */
  usage: string;
}

/** Writes a finished run's model in a form that needs no Headstart. */
export async function exportModel(folder: string, given: ExportOptions): Promise<ExportResult> {
  const { format, out, force } = begin("export", given).options;
  const { record, model } = await openFinishedRun(folder);
  const build = taskNamed(record.task).exports[format];
  if (!build) throw new InputError(`--task ${record.task} cannot be exported as ${format}. Use --format onnx.`);
  const exported = await build(model);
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
  return { format, files: files.map(({ path }) => path), usage: exported.usage(out) };
}
