import { join, resolve } from "node:path";
import type * as z from "zod";
import type { Backbone, BackboneFile } from "../../backbones/backbone.js";
import type { Details } from "../../data/store/manifest.js";
import type { ModelTensors } from "../../engine/model.js";
import { buildNetwork, type Network, type NetworkKind } from "../../engine/network.js";
import { parseField } from "../../io/json-file.js";
import { decodeSafetensors } from "../../io/safetensors.js";
import { RUN_FILES, type RunRecord } from "../records.js";

/** What a finished run folder holds. */
export interface TrainedModel<Own extends Details = Details> {
  folder: string;
  labels: string[];
  network: Network;
  /** The content of `model.safetensors`, and the tensors in it. */
  file: Uint8Array;
  tensors: ModelTensors;
  /** What the task keeps of the training data, if anything. */
  summary?: ModelTensors | undefined;
  /** In memory where the run is loaded, so that a new run in its folder changes nothing. */
  backbone: Backbone | BackboneFile | undefined;
  whiteLevel: number | undefined;
  details: Own;
}

export const backboneFileOf = ({ tuned }: RunRecord) => (tuned ? RUN_FILES.tunedBackbone : RUN_FILES.backbone);

export function trainedModelOf<Own extends Details>(
  task: { networks: readonly NetworkKind[]; details: { run: z.ZodType<Own> } },
  folder: string,
  record: RunRecord,
  file: Uint8Array,
): TrainedModel<Own> {
  const { backbone, network } = record.tuned ?? record;
  return {
    folder,
    labels: record.labels,
    network: buildNetwork(task.networks, network),
    file,
    tensors: decodeSafetensors(file).tensors,
    backbone: backbone ? { info: backbone, path: resolve(folder, backboneFileOf(record)) } : undefined,
    whiteLevel: record.whiteLevel,
    details: parseField(task.details.run, record.details, join(folder, RUN_FILES.record)),
  };
}
