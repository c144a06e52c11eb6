import { DATA_TYPE, decodeModel, encodeModel, type OnnxGraph, type OnnxModel } from "../../engine/graph/onnx.js";
import type { Size } from "../../engine/graph/tensor.js";
import { InputError, messageOf } from "../../errors.js";
import { sha256 } from "../../io/sha256.js";
import { FEATURES, PIXELS } from "../backbone.js";
import { DamagedModelError, type ModelFiles } from "../files/model-files.js";
import { assertSelfContained } from "../self-contained.js";
import { USUAL_IMAGE_SIZE, type ImageInput, type SourceModel, type Trace } from "../source-model.js";
import { guessPreprocessing } from "./guess.js";
import { layersOf } from "./layers.js";
import { inlineExternalData, renameValues, sortNodes, widenFloat16 } from "./rewrite.js";
import { traceOnnx } from "./trace.js";

const OLDEST_OPSET = 7;
/** From this version on, weights need not be listed as inputs. */
const OLDEST_IR_VERSION = 4;
const LARGEST_PROTOBUF = 2 ** 31 - 1;
const RESERVED_NAME = new RegExp(`^(${PIXELS}|${FEATURES}|stride\\d+|headstart/.*|source/.*|__proto__)$`);

export async function readOnnxModel(bytes: Uint8Array, files: ModelFiles): Promise<SourceModel> {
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
  const { input, size } = imageInputOf(graph, files.address);
  const layers = layersOf(graph, input.name);
  const output = graph.output.find(({ name }) => layers.some((layer) => layer.name === name)) ?? layers.at(-1)!;
  if (layers.length === 1) throw new InputError(`${files.address} computes nothing from its input "${input.name}".`);
  const described = { size, layers, output: output.name, guess: guessPreprocessing(model, input) };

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
  let atOwnSize: Promise<Trace> | undefined;
  return {
    ...described,
    contentHash: sha256(bytes, ...external),
    async trace(asked) {
      const saved = await (atOwnSize ??= traceOnnx(source, size));
      return asked.width === size.width && asked.height === size.height ? saved : traceOnnx(source, asked, saved);
    },
  };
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
  const opset = model.opsetImport.find(({ domain }) => !domain || domain === "ai.onnx")?.version ?? 0;
  if (opset >= OLDEST_OPSET) return model;
  throw new InputError(`${address} uses ONNX opset ${opset}. Export it again with opset ${OLDEST_OPSET} or later.`);
}

function imageInputOf(graph: OnnxGraph, address: string): { input: ImageInput; size: Size } {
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
    size: { width: width || USUAL_IMAGE_SIZE, height: height || USUAL_IMAGE_SIZE },
  };
}
