// What `--resume` refuses: other options, another input and other data.
import { existsSync } from "node:fs";
import { isAbsolute } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { InputError } from "../errors.js";
import { isInBucket, resolve } from "../io/paths.js";
import { flagName, omit, pick, spelled, spelledAll } from "../options.js";
import { type Checkpoint, readCheckpoint } from "../training/checkpoint.js";
import { resultOptions } from "./options.js";
import type { RunRecord } from "./records.js";
import type { RunRequest } from "./request.js";
import { changedOptions, resolveOptions, type Values } from "./resolve-options.js";
import type { Learning, Task } from "./task.js";
import { tuningOptions } from "./tuning/options.js";

const START_AGAIN = "use --force in place of --resume to start again";

/** A run that has begun training, and goes on. */
export interface Resumed {
  record: RunRecord;
  /** Undefined where it starts again, as one that diverged does. */
  checkpoint: Checkpoint | undefined;
  hasDiverged: boolean;
  /** The error for data that is not the run's. */
  otherData: InputError;
}

/** Options that are given again must agree with the saved request, or with the defaults that it left. */
export function checkRequest(saved: RunRequest, input: string, given: Values): void {
  // Data may have moved since the request was made, but while it is still there, another input is another request.
  if (resolve(input) !== saved.input && (isInBucket(saved.input) || existsSync(saved.input))) {
    throw new InputError(`This run began on ${saved.input}, not ${input}. Name that to resume it, or ${START_AGAIN}.`);
  }
  // A file that is no longer where it was may be named anew.
  const moved = Object.entries(saved.options).filter(([, value]) =>
    [value].flat().some((path) => typeof path === "string" && isAbsolute(path) && !existsSync(path)),
  );
  const fixed = omit({ ...Object.fromEntries(moved), strict: true }, given);
  refuseChanges(resolveOptions({ flags: saved.options }).values, fixed);
}

/** `changes` are the options that were given and are not the record's. */
export async function resume(
  record: RunRecord,
  task: Task,
  changes: Values,
  { input, out, checkpointPath }: Record<"input" | "out" | "checkpointPath", string>,
): Promise<Resumed> {
  const checkpoint = record.status === "finished" ? undefined : await readCheckpoint(checkpointPath);
  // Options that read the data may be spelled in another way, so the data itself is compared.
  const fixed: Values = pick(
    { ...omit(task.options.featurize, { ...resultOptions, ...task.options.train }), ...tuningOptions },
    changes,
  );
  refuseChanges(record.options, checkpoint?.diverged ? omit({ learningRate: true }, fixed) : fixed);
  if (checkpoint?.diverged && fixed.learningRate === undefined) {
    throw new InputError(
      `This run diverged with ${spelled("learningRate", record.options.learningRate)}, and would again. Give --resume with a lower --learning-rate.`,
    );
  }
  const flags = spelledAll(omit({ strict: true, learningRate: true }, changes));
  const fix = flags ? "Leave those flags out" : "Restore it and any --labels that it had";
  const otherData = new InputError(
    `The data in ${input}${flags && `, read with ${flags},`} is not what the run in ${out} began with. ${fix}, or ${START_AGAIN}.`,
  );
  return {
    record,
    checkpoint: checkpoint?.diverged ? undefined : checkpoint,
    hasDiverged: checkpoint?.diverged === true,
    otherData,
  };
}

/** A list of classes can change with no example changing. */
export function checkSameProblem(
  { record, otherData }: Resumed,
  { labels, network }: Pick<Learning, "labels" | "network">,
): void {
  const shape = omit({ depths: true, whiten: true }, record.network);
  if (!isDeepStrictEqual([labels, network.spec], [record.labels, shape])) throw otherData;
}

function refuseChanges(saved: Values, given: Values): void {
  for (const [name, value] of Object.entries(changedOptions(saved, given))) {
    const [now, before] = [spelled(name, value), saved[name]];
    const began =
      before === undefined || typeof value === "boolean"
        ? `without ${typeof value === "boolean" ? now : flagName(name)}`
        : `with ${spelled(name, before)}, not ${now.slice(now.indexOf(" ") + 1)}`;
    throw new InputError(`This run began ${began}. Leave the flag out to resume it, or ${START_AGAIN}.`);
  }
}
