import {
  DATA_TYPE,
  decodeModel,
  standardOpset,
  encodeModel,
  type OnnxGraph,
  type OnnxModel,
} from "../../engine/graph/onnx.js";
import type { Size } from "../../engine/graph/tensor.js";
import { InputError, messageOf } from "../../errors.js";
import { sha256 } from "../../io/sha256.js";
import { FEATURES, PIXELS } from "../backbone.js";
import { DamagedModelError, type ModelFiles } from "../files/model-files.js";
import { assertSelfContained } from "../self-contained.js";
import { MOST_EXTRA_TOKENS, shapeIn, USUAL_IMAGE_SIZE, type ImageInput, type SourceModel } from "../source-model.js";
import { guessPreprocessing } from "./guess.js";
import { integersOf, layersOf } from "./layers.js";
import { inlineExternalData, renameValues, sortNodes, widenFloat16 } from "./rewrite.js";
import { traceOnnx } from "./trace.js";

const OLDEST_OPSET = 7;
/** From this version on, weights need not be listed as inputs. */
const OLDEST_IR_VERSION = 4;
const LARGEST_PROTOBUF = 2 ** 31 - 1;
const RESERVED_NAME = new RegExp(`^(${PIXELS}|${FEATURES}|stride\\d+|headstart/.*|source/.*|__proto__)$`);

/** Outputs that hold an embedding, by Hugging Face's names, the best first. */
const EMBEDDINGS = ["image_embeds", "pooler_output"];
const USUAL_SIZE = { width: USUAL_IMAGE_SIZE, height: USUAL_IMAGE_SIZE };

/** `stated` is the image size for a model that leaves it open. */
export async function readOnnxModel(bytes: Uint8Array, files: ModelFiles, stated?: Size): Promise<SourceModel> {
  const model = decode(bytes, files.address);
  const { graph } = model;
  const external = await inlineExternalData(graph, files);
  if (external.reduce((sum, { length }) => sum + length, bytes.length) > LARGEST_PROTOBUF) {
    throw new InputError(`${files.address} is over 2 GB with its external data. Export a smaller part of it.`);
  }
  // Functions and sparse weights pass through undecoded, so external data in them was not inlined.
  assertSelfContained(encodeModel({ ...model, graph: { ...graph, node: [], initializer: [] } }));
  widenFloat16(graph);
  sortNodes(graph);
  const { input, fixed } = imageInputOf(graph, files.address);
  const layers = layersOf(graph, input.name);
  const outputs = graph.output.map(({ name }) => name).filter((name) => layers.some((layer) => layer.name === name));
  const embedding = EMBEDDINGS.find((name) => outputs.includes(name));
  const output = embedding ?? outputs[0] ?? layers.at(-1)!.name;
  if (layers.length === 1) throw new InputError(`${files.address} computes nothing from its input "${input.name}".`);
  const described = { layers, output, endsInEmbedding: !!embedding, guess: guessPreprocessing(model, input) };
  // It holds stack traces, with the paths of its author's machine.
  for (const node of graph.node) delete node.metadataProps;

  const rename = (name: string) => (RESERVED_NAME.test(name) ? `source/${name}` : name);
  renameValues(graph, rename);
  const source = {
    // Saved shapes hold for one batch and image size only.
    model: {
      ...model,
      irVersion: Math.max(model.irVersion, OLDEST_IR_VERSION),
      metadataProps: [],
      graph: { ...graph, name: graph.name || "backbone", valueInfo: [] },
    },
    input: { ...input, name: rename(input.name) },
    valueOf: new Map(layers.map(({ name }) => [name, rename(name)])),
  };
  let size = { ...(stated ?? USUAL_SIZE), ...fixed };
  let saved = await traceOnnx(source, size);
  for (const side of shapeIn(saved, output) || fixed.width ? [] : sidesForPositions(graph)) {
    const trace = await traceOnnx(source, { width: side, height: side });
    if (!shapeIn(trace, output)) continue;
    [size, saved] = [{ width: side, height: side }, trace];
    break;
  }
  return {
    ...described,
    size,
    contentHash: sha256(bytes, ...external),
    async trace(asked) {
      return asked.width === size.width && asked.height === size.height ? saved : traceOnnx(source, asked, saved);
    },
  };
}

/** A transformer may leave its image size open, and yet learn one embedding for each patch. These sizes would fit them. */
function sidesForPositions({ node, initializer }: OnnxGraph): number[] {
  const patches = node.find(({ opType }) => opType.includes("Conv"));
  const stride = (patches && integersOf(patches, "strides")[0]) ?? 0;
  const constants = node.flatMap(({ attribute }) => attribute.flatMap(({ t }) => t ?? []));
  const sides = [...initializer, ...constants]
    .filter(({ dims }) => dims.length === 2 || (dims.length === 3 && dims[0] === 1))
    .sort((a, b) => b.dims.length - a.dims.length)
    .map(({ dims }) => ({ tokens: dims.at(-2)!, grid: Math.floor(Math.sqrt(dims.at(-2)!)) }))
    .filter(({ tokens, grid }) => grid > 1 && tokens - grid ** 2 <= MOST_EXTRA_TOKENS)
    .map(({ grid }) => grid * stride);
  return [...new Set(sides)].filter((side) => side > 0 && side <= 1024).slice(0, 4);
}

function decode(bytes: Uint8Array, address: string): OnnxModel {
  let model: OnnxModel;
  try {
    model = decodeModel(bytes);
  } catch (error) {
    const isPointer = Buffer.from(bytes.subarray(0, 64)).includes("git-lfs");
    throw new DamagedModelError(
      isPointer
        ? `${address} is a Git LFS pointer, not the model. Run "git lfs pull" to fetch it.`
        : `${address} is neither an ONNX file nor a TF.js model.json, or it is cut short (${messageOf(error)}). ` +
            `Export Keras, TFLite and PyTorch models to one of those formats first.`,
    );
  }
  const opset = standardOpset(model)?.version ?? 0;
  if (opset >= OLDEST_OPSET) return model;
  throw new InputError(`${address} uses ONNX opset ${opset}. Export it again with opset ${OLDEST_OPSET} or later.`);
}

function imageInputOf(graph: OnnxGraph, address: string): { input: ImageInput; fixed: Partial<Size> } {
  const weights = new Set(graph.initializer.map(({ name }) => name));
  const inputs = graph.input
    .filter(({ name }) => !weights.has(name))
    .map(({ name, type }) => ({
      name,
      dataType: type?.tensorType?.elemType ?? DATA_TYPE.float32,
      shape: type?.tensorType?.shape?.dim.map(({ dimValue }) => Math.max(0, dimValue ?? 0)) ?? [0, 3, 0, 0],
    }));
  const isChannels = (extent?: number) => extent === 3 || extent === 1;
  const image = inputs.find(
    ({ shape }) => shape.length === 4 && (isChannels(shape[1]) || isChannels(shape[3]) || shape[1] === 0),
  );
  if (!image) {
    const found = inputs.map(({ name, shape }) => `"${name}" [${shape.map((extent) => extent || "?").join(", ")}]`);
    throw new InputError(
      `${address} takes ${found.join(" and ") || "no input"}, but a backbone takes images: ` +
        `[batch, 3, height, width] or [batch, height, width, 3].`,
    );
  }
  const { name, dataType, shape } = image;
  const isChannelsLast = !isChannels(shape[1]) && isChannels(shape[3]);
  const [channels, height, width] = (isChannelsLast ? [3, 1, 2] : [1, 2, 3]).map((axis) => shape[axis]);
  return {
    input: { name, dataType, isChannelsLast, channels: channels || 3 },
    fixed: { ...(width && { width }), ...(height && { height }) },
  };
}
