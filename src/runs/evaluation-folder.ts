import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { readFormatFile, writeJsonFile } from "../io/json-file.js";
import { claimFolder } from "../io/output-folder.js";
import { RUN_FILES } from "./records.js";

const EVALUATION_FORMAT = { format: "headstart-evaluation", formatVersion: 1 };
const EVALUATION_FILE = "evaluation.json";

const holdsEvaluation = async (folder: string) =>
  (await readFormatFile(join(folder, EVALUATION_FILE), EVALUATION_FORMAT)) !== undefined;

export function claimEvaluation(folder: string): Promise<() => Promise<void>> {
  return claimFolder(folder, () => holdsEvaluation(folder));
}

export function recordEvaluation(folder: string, facts: object): Promise<void> {
  return writeJsonFile(join(folder, EVALUATION_FILE), { ...EVALUATION_FORMAT, ...facts });
}

/** Whatever else the user keeps in the folder stays. */
export async function removeEvaluation(folder: string): Promise<void> {
  if (!(await holdsEvaluation(folder).catch(() => false))) return;
  for (const name of [RUN_FILES.metrics, RUN_FILES.predictions, RUN_FILES.curves, RUN_FILES.report])
    await rm(join(folder, name), { force: true });
  // The record goes only with the folder, so that a later evaluation can still write among the user's files.
  if ((await readdir(folder)).length > 1) return writeJsonFile(join(folder, EVALUATION_FILE), EVALUATION_FORMAT);
  await rm(folder, { recursive: true });
}
