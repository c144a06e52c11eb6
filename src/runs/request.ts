import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { InputError } from "../errors.js";
import { readFormatFile, type Format } from "../io/json-file.js";
import { flagName, spelled } from "../options.js";
import { RUN_FILES } from "./records.js";

export const REQUEST_FORMAT = { format: "headstart-request", formatVersion: 2 } as const;

/** What a `run` or `train` was asked to do. It is saved before any work, and gives way to `run.json` as training begins. */
export interface RunRequest extends Format {
  input: string;
  /** Those that the user gave, as far as they bear on the result. */
  options: Record<string, unknown>;
  /** What the default number of replicas follows. On a cluster that is the threads connected when training begins. */
  threads: number | undefined;
}

export async function readRequest(folder: string): Promise<RunRequest | undefined> {
  const path = join(folder, RUN_FILES.request);
  const request = await readFormatFile<RunRequest>(path, REQUEST_FORMAT).catch(() => undefined);
  if (request || !existsSync(path)) return request;
  throw new InputError(`${path} is damaged, so what was asked is lost. Give the whole command again, with --force.`);
}

export const START_AGAIN = "use --force in place of --resume to start again";

/** The options that were given with `--resume` and that are not the `saved` ones. */
export function changedOptions(saved: Record<string, unknown>, given: Record<string, unknown>) {
  return Object.fromEntries(Object.entries(given).filter(([name, value]) => !isDeepStrictEqual(value, saved[name])));
}

export function refuseChanges(saved: Record<string, unknown>, given: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(changedOptions(saved, given))) {
    const [now, before] = [spelled(name, value), saved[name]];
    const began =
      before === undefined || typeof value === "boolean"
        ? `without ${typeof value === "boolean" ? now : flagName(name)}`
        : `with ${spelled(name, before)}, not ${now.slice(now.indexOf(" ") + 1)}`;
    throw new InputError(`This run began ${began}. Leave the flag out to resume it, or ${START_AGAIN}.`);
  }
}

/** Data may have moved since the request was made, but while it is still there, another input is another request. */
export function refuseOtherInput(request: RunRequest, input: string): void {
  if (resolve(input) === request.input || !existsSync(request.input)) return;
  throw new InputError(`This run began on ${request.input}, not ${input}. Name that to resume it, or ${START_AGAIN}.`);
}
