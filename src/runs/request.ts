import { existsSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../errors.js";
import { type Format, readFormatFile } from "../io/json-file.js";
import { RUN_FILES } from "./records.js";
import type { Sources, Values } from "./resolve-options.js";

export const REQUEST_FORMAT = { format: "headstart-request", formatVersion: 3 } as const;

/** What a `run` or `train` was asked to do. It is saved before any work, and gives way to `run.json` as training begins. */
export interface RunRequest extends Format {
  input: string;
  /** Those that the user gave, as far as they bear on the result. */
  options: Values & { force?: boolean };
  sources?: Sources;
  require?: string | string[] | undefined;
  /** The record of another run that was given as the job, and whose splits this one keeps. */
  job?: string | undefined;
  /** What the default number of replicas follows. On a cluster that is the threads connected when training begins. */
  threads: number | undefined;
}

export async function readRequest(folder: string): Promise<RunRequest | undefined> {
  const path = join(folder, RUN_FILES.request);
  const request = await readFormatFile<RunRequest>(path, REQUEST_FORMAT).catch(() => undefined);
  if (request || !existsSync(path)) return request;
  throw new InputError(`${path} is damaged, so what was asked is lost. Give the whole command again, with --force.`);
}
