import * as z from "zod";
import { InputError, messageOf } from "../../errors.js";
import { sha256 } from "../../io/sha256.js";
import { described } from "../architectures/families.js";
import { MOBILENET_V1, mobileNetTensors } from "../architectures/mobilenet-v1.js";
import { Settings } from "../architectures/settings.js";
import { DamagedModelError, decodeText, type ModelFiles } from "../files/model-files.js";
import { type SourceModel, USUAL_IMAGE_SIZE } from "../source-model.js";
import type { GraphNode } from "./graph-node.js";
import { graphTopology, type Signature } from "./graph-topology.js";
import { kerasTopology, type SavedKerasModel } from "./keras-topology.js";
import type { Topology } from "./topology.js";
import { traceTopology } from "./trace.js";
import { manifestSchema, readWeights, type Weights } from "./weights.js";

const modelSchema = z.object({
  modelTopology: z.record(z.string(), z.unknown()),
  weightsManifest: manifestSchema,
  signature: z.unknown().optional(),
  userDefinedMetadata: z.object({ signature: z.unknown().optional() }).nullish(),
});

type SavedModel = z.infer<typeof modelSchema>;

/** Reads a model.json in the graph or the layers format, with its weights. */
export async function readTfjsModel(bytes: Uint8Array, files: ModelFiles): Promise<SourceModel> {
  const saved = parseModel(bytes, files.address);
  const weights = await readWeights(saved.weightsManifest, files);
  const topology = topologyOf(saved, weights, files.address);
  const [height = 0, width = 0, channels] = topology.inputShape;
  if (topology.inputShape.length !== 3 || (channels !== 1 && channels !== 3)) {
    throw new InputError(
      `${files.address} takes input of shape [${topology.inputShape.join(", ")}], but a backbone takes images: ` +
        `[height, width, 3] or [height, width, 1].`,
    );
  }
  const size = { width: width > 0 ? width : USUAL_IMAGE_SIZE, height: height > 0 ? height : USUAL_IMAGE_SIZE };
  const atOwnSize = traceTopology(topology, size, channels);
  // A Teachable Machine export is always made of nested models; asking for others' metadata would waste a request.
  const isNested = topology.steps.some(({ groups }) => groups.length > 0);
  return {
    contentHash: sha256(JSON.stringify(saved.modelTopology), weights.contentHash),
    size,
    guess: (isNested ? await teachableMachineGuess(files) : undefined) ?? topology.guess,
    layers: topology.steps.filter(({ isLayer }) => isLayer),
    output: topology.output,
    describe() {
      const tensors = mobileNetTensors(weights.byName);
      return tensors && described(new Settings(files.address, MOBILENET_V1), tensors);
    },
    trace: (asked) =>
      Promise.resolve(
        asked.width === size.width && asked.height === size.height
          ? atOwnSize
          : traceTopology(topology, asked, channels, atOwnSize),
      ),
  };
}

function parseModel(bytes: Uint8Array, address: string): SavedModel {
  const advice = "Give --backbone the model.json that TF.js or its converter wrote.";
  let json: unknown;
  try {
    json = JSON.parse(decodeText(bytes));
  } catch (error) {
    throw new DamagedModelError(`${address} is not valid JSON (${messageOf(error)}). ${advice}`);
  }
  const { data, error } = modelSchema.safeParse(json);
  if (data) return data;
  const { path, message } = error.issues[0]!;
  throw new InputError(`${address} is not a TF.js model (${path.join(".")}: ${message}). ${advice}`);
}

function topologyOf(saved: SavedModel, { byName }: Weights, address: string): Topology {
  const { modelTopology } = saved;
  try {
    if (!Array.isArray(modelTopology.node)) return kerasTopology(modelTopology as unknown as SavedKerasModel, byName);
    const signature = (saved.signature ?? saved.userDefinedMetadata?.signature) as Signature | undefined;
    return graphTopology(modelTopology.node as GraphNode[], byName, signature);
  } catch (error) {
    throw new InputError(`${address} has a topology that cannot serve as a backbone: ${messageOf(error)}.`);
  }
}

async function teachableMachineGuess(files: ModelFiles): Promise<SourceModel["guess"] | undefined> {
  const metadata = await files.readIfPresent("metadata.json").catch(() => undefined);
  if (!metadata || !decodeText(metadata).includes("@teachablemachine/image")) return undefined;
  return {
    preprocess: "tf",
    reason: "its metadata.json is Teachable Machine's, whose models take [-1, 1]",
    isStated: true,
  };
}
