import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { InputError, messageOf } from "../errors.js";
import type { Monitor } from "../events.js";
import { sharedCopy } from "../io/bytes.js";
import { decodeSafetensors } from "../io/safetensors.js";
import { sha256 } from "../io/sha256.js";
import { backboneFileOf, trainedModelOf } from "./model/trained-model.js";
import { readRunRecord, RUN_FILES, type RunMetrics } from "./records.js";
import { readRequest } from "./request.js";
import type { FindTask, FinishedRun } from "./task.js";

/** Reads a finished run from its folder alone. */
export async function openFinishedRun(
  folder: string,
  findTask: FindTask,
  monitor: Monitor,
  { holdsBackbone = false } = {},
): Promise<FinishedRun> {
  const record = await readRunRecord(folder);
  if (!record) {
    const cause = (await stat(folder).catch(() => undefined)) ? `has no ${RUN_FILES.record}` : "does not exist";
    throw new InputError(`${folder} ${cause}. Name the --out folder of "headstart run" or "headstart train".`);
  }
  if (record.status !== "finished") {
    throw new InputError(`The run in ${folder} has not finished. Wait for it, or run its command again with --resume.`);
  }
  const request = await readRequest(folder).catch(() => undefined);
  if (request) {
    const message = `A newer run, on ${request.input}, was begun in ${folder} and has not finished. This is the earlier model; --resume finishes the newer one.`;
    monitor.emit({ type: "notice", code: "run-being-replaced", message });
  }
  const read = <Content>(name: string, parse: (bytes: Buffer) => Content) =>
    readFile(join(folder, name))
      .then(parse)
      .catch((error: unknown) => {
        throw new InputError(
          `Cannot use ${join(folder, name)} (${messageOf(error)}). Copy the whole run folder again.`,
        );
      });
  const readMetrics = () => read(RUN_FILES.metrics, (bytes) => JSON.parse(bytes.toString()) as RunMetrics);
  const { weightsSha256 } = record.weightsSha256 ? record : await readMetrics();
  const readOwn = (name: string, expected: string | undefined) =>
    read(name, (bytes) => {
      if (sha256(bytes) !== expected) throw new Error("it is not the one that was made here");
      return bytes;
    });
  const modelFile = await readOwn(RUN_FILES.model, weightsSha256);
  const [{ backbone }, { summarySha256 }] = [record.tuned ?? record, record];
  const backboneFile = backbone && (await readOwn(backboneFileOf(record), backbone.sha256));
  const summary = summarySha256 && (await readOwn(RUN_FILES.summary, summarySha256));
  const task = findTask(record.task);
  const model = trainedModelOf(task, folder, record, modelFile);
  if (summary) model.summary = decodeSafetensors(summary).tensors;
  if (backboneFile && holdsBackbone) model.backbone = { info: backbone, model: sharedCopy(backboneFile) };
  return { record, readMetrics, readOwn, task, model };
}
