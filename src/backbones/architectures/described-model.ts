// A config.json and its safetensors, as a model that can be cut like any other.
import * as z from "zod";
import { GraphBuilder } from "../../engine/graph/builder.js";
import { DATA_TYPE } from "../../engine/graph/onnx.js";
import type { Size } from "../../engine/graph/tensor.js";
import { ANY_BATCH, type Value } from "../../engine/graph/value.js";
import { InputError, messageOf } from "../../errors.js";
import { type StoredTensor, storedTensors } from "../../io/safetensors.js";
import { sha256 } from "../../io/sha256.js";
import { quoted } from "../../wording.js";
import { MODEL_CONFIG } from "../files/hub.js";
import { checkSize, DamagedModelError, type ModelFiles } from "../files/model-files.js";
import { type SourceModel, type Trace, USUAL_IMAGE_SIZE } from "../source-model.js";
import type { Architecture } from "./architecture.js";
import { describe, described } from "./families.js";
import { frozenLayers, NoPositionsError } from "./frozen-layers.js";
import { Settings } from "./settings.js";
import type { Weights } from "./weights.js";

const IMAGE = "image";

/** Undefined where the repository lacks the weights at `path`, or the configuration beside them. */
export async function readDescribedModel(
  files: ModelFiles,
  path: string,
  asked?: Size,
): Promise<SourceModel | undefined> {
  const configPath = path.replace(/[^/]*$/, MODEL_CONFIG);
  const config = await files.readIfPresent(configPath);
  if (!config) return undefined;
  const settings = Settings.parse(files.address + configPath, config);
  // Before the weights, so that a refusal does not wait for them.
  const description = describe(settings);
  const shards = await shardsOf(files, path);
  if (!shards) return undefined;
  const tensors = new Map([...shards].flatMap(([name, bytes]) => [...tensorsIn(bytes, files.address + name)]));
  const model = described(settings, tensors);
  const { weights, architecture } = model;
  checkSize(files.address + path, weights.byteLength);
  const channels = weights.shapeOf(`${architecture.firstLayer}.weight`)[1];
  if (channels !== 1 && channels !== 3)
    throw new InputError(
      `${files.address}${path} takes images of ${channels} channels. Choose a model for grey or RGB images.`,
    );
  const size = asked ?? description.usual.size ?? { width: USUAL_IMAGE_SIZE, height: USUAL_IMAGE_SIZE };
  const traceAt = (wanted: Size) => traceOf(architecture, weights, [channels, wanted.height, wanted.width], settings);
  const own = traceAt(size);
  if (!("reason" in own.outcomes.get(architecture.blocks.at(-1)!.name)!)) weights.refuseUnread();
  return {
    contentHash: sha256(config, ...shards.values()),
    size,
    guess: {
      preprocess: channels === 1 ? "unit" : description.usual.preprocess,
      reason: "that is usual for its family",
    },
    layers: architecture.blocks.map(({ name, aliases = [], kind }, index, blocks) => {
      return { name, aliases, operator: kind, role: "other", inputs: [blocks[index - 1]?.name ?? IMAGE], groups: [] };
    }),
    output: architecture.blocks.at(-1)!.name,
    architecture,
    describe: () => model,
    trace: (wanted) =>
      Promise.resolve(wanted.width === size.width && wanted.height === size.height ? own : traceAt(wanted)),
  };
}

/** One file, or those that an index beside it lists. */
async function shardsOf(files: ModelFiles, path: string): Promise<Map<string, Uint8Array> | undefined> {
  const whole = await files.readIfPresent(path);
  if (whole) return new Map([[path, whole]]);
  const bytes = await files.readIfPresent(`${path}.index.json`);
  if (!bytes) return undefined;
  const index = Settings.parse(`${files.address}${path}.index.json`, bytes);
  const names = [...new Set(Object.values(index.get("weight_map", z.record(z.string(), z.string()), {})))].sort();
  const paths = names.map((name) => path.replace(/[^/]*$/, () => name));
  checkSize(files.address + path, index.section("metadata").get("total_size", z.number(), 0));
  return new Map((await files.readBeside(paths)).map((shard, at) => [paths[at]!, shard]));
}

function tensorsIn(bytes: Uint8Array, address: string): Map<string, StoredTensor> {
  try {
    return storedTensors(bytes).tensors;
  } catch (error) {
    const isPointer = Buffer.from(bytes.subarray(0, 64)).includes("git-lfs");
    const cause = isPointer
      ? 'it is a pointer of Git LFS. Run "git lfs pull"'
      : `${messageOf(error)}. Copy or download it again`;
    throw new DamagedModelError(`Cannot read ${address}: ${cause}.`);
  }
}

function traceOf(
  { blocks }: Architecture,
  weights: Weights,
  shape: [number, number, number],
  settings: Settings,
): Trace {
  const graph = new GraphBuilder("backbone/");
  const layers = frozenLayers(graph, weights);
  const outcomes: Trace["outcomes"] = new Map();
  let value: Value = { graph, name: IMAGE, type: "float32", shape: [ANY_BATCH, ...shape] };
  for (const [index, block] of blocks.entries()) {
    try {
      value = block.run(value, layers);
    } catch (error) {
      if (error instanceof InputError) throw error;
      if (!(error instanceof NoPositionsError))
        throw settings.refusal(`does not suit its weights in ${quoted(block.name)} (${messageOf(error)})`);
      const obstacle = { layer: block.name, operator: block.kind, reason: "needs a larger image" };
      for (const { name } of blocks.slice(index)) outcomes.set(name, obstacle);
      break;
    }
    const [{ name }, [, first, ...rest]] = [value, value.shape];
    outcomes.set(block.name, { shape: rest.length === 2 ? [...rest, first!] : [first!, ...rest], emit: () => name });
  }
  return {
    input: { name: IMAGE, channels: shape[0], isChannelsLast: false, dataType: DATA_TYPE.float32 },
    outcomes,
    graph,
    model: () => graph.unpruned(),
    acceptsBatches: () => Promise.resolve(true),
  };
}
