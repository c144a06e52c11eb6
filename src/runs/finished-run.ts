import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { DEPTHS } from "../backbones/backbone.js";
import { InputError, messageOf } from "../errors.js";
import type { Monitor } from "../events.js";
import { sharedCopy } from "../io/bytes.js";
import { decodeSafetensors } from "../io/safetensors.js";
import { sha256 } from "../io/sha256.js";
import { trainedModelOf, type TrainedModel } from "./model/trained-model.js";
import { readRunRecord, RUN_FILES, type RunMetrics, type RunRecord } from "./records.js";
import { readRequest } from "./request.js";
import type { FindTask, Task } from "./task.js";

export interface FinishedRun {
  record: RunRecord;
  /** Read on demand: with thousands of classes they are large. */
  readMetrics(this: void): Promise<RunMetrics>;
  model: TrainedModel;
  /** The model itself where it reads only the embedding, and else the run's second head, which does. */
  readPlainModel(this: void): Promise<TrainedModel>;
  task: Task;
}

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
  const readOwn = (name: keyof typeof RUN_FILES, expected: string | undefined, what: string) =>
    read(RUN_FILES[name], (bytes) => {
      if (sha256(bytes) !== expected) throw new Error(`it is not the ${what}`);
      return bytes;
    });
  const modelFile = await readOwn("model", weightsSha256, "model that was trained here");
  const { backbone, summarySha256 } = record;
  const backboneFile = backbone && (await readOwn("backbone", backbone.sha256, "backbone of this run"));
  const summary = summarySha256 && (await readOwn("summary", summarySha256, "summary of this run"));
  const task = findTask(record.task);
  const model = trainedModelOf(task, folder, record, modelFile);
  if (summary) model.summary = decodeSafetensors(summary).tensors;
  if (backboneFile && holdsBackbone) model.backbone = { info: backbone, model: sharedCopy(backboneFile) };
  const readPlainModel = async () => {
    if (!model.network.inputs[DEPTHS]) return model;
    const { network, sha256: expected } = record.plainHead ?? {};
    if (!network) {
      throw new InputError(
        `The model in ${folder} reads statistics from several depths, and has no head for the embedding alone. Use the images themselves, or train with --depth-weight 0.`,
      );
    }
    const file = await readOwn("plainHead", expected, "head that was trained here");
    return trainedModelOf(task, folder, { ...record, network }, file);
  };
  return { record, readMetrics, task, model, readPlainModel };
}
