import { isDeepStrictEqual } from "node:util";
import { InputError } from "../errors.js";
import { omit, pick, spelled } from "../options.js";
import { readCheckpoint } from "../training/checkpoint.js";
import type { OpenRun } from "./open-run.js";
import { resultOptions } from "./options.js";
import type { RunRecord } from "./records.js";
import { changedOptions, refuseChanges, START_AGAIN } from "./request.js";
import type { Learning, Task } from "./task.js";

/** The options and the checkpoint that a run goes on with. One that diverged starts again, at the rate given now. */
export async function resumePoint(record: RunRecord, task: Task, fingerprint: string | undefined, run: OpenRun) {
  const checkpoint = record.status === "finished" ? undefined : await readCheckpoint(run.folder.file("checkpoint"));
  // Options that read the data may be spelled in another way, so the data itself is compared.
  const given = pick(omit(task.options.featurize, { ...resultOptions, ...task.options.train }), run.given);
  refuseChanges(record.options, checkpoint?.diverged ? omit({ learningRate: true }, given) : given);
  if (checkpoint?.diverged && !("learningRate" in changedOptions(record.options, given))) {
    throw new InputError(
      `This run diverged with ${spelled("learningRate", record.options.learningRate)}, and would again. Give --resume with a lower --learning-rate.`,
    );
  }
  if (fingerprint !== undefined && fingerprint !== record.data.fingerprint) throw otherData(record, run);
  const options = { ...record.options, ...pick(task.options.train, run.given), ...given };
  return { options, resumeFrom: checkpoint?.diverged ? undefined : checkpoint };
}

/** A list of classes can change with no example changing. */
export function checkSameProblem(record: RunRecord, { labels, network }: Learning, run: OpenRun): void {
  const shape = omit({ depths: true, whiten: true }, record.network);
  if (!isDeepStrictEqual([labels, network.spec], [record.labels, shape])) throw otherData(record, run);
}

export function otherData(record: RunRecord, { input, given, folder }: OpenRun): InputError {
  const flags = Object.entries(changedOptions(record.options, omit({ strict: true, learningRate: true }, given)));
  const [reading, fix] =
    flags.length > 0
      ? [`, read with ${flags.map((flag) => spelled(...flag)).join(" ")},`, "Leave those flags out"]
      : ["", "Restore it and any --labels that it had"];
  return new InputError(
    `The data in ${input}${reading} is not what the run in ${folder.path} began with. ${fix}, or ${START_AGAIN}.`,
  );
}
