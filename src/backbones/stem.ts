// Divides a backbone for fine-tuning, and joins it again once its tail is trained.
import { GraphBuilder, pruned } from "../engine/graph/builder.js";
import { DATA_TYPE, decodeModel } from "../engine/graph/onnx.js";
import { floatTensor, type Shape, type Size } from "../engine/graph/tensor.js";
import { ANY_BATCH, input, output, type Value } from "../engine/graph/value.js";
import type { ModelTensors } from "../engine/model.js";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { sha256 } from "../io/sha256.js";
import { counted } from "../wording.js";
import type { Described } from "./architectures/families.js";
import { frozenLayers } from "./architectures/frozen-layers.js";
import { assemble } from "./assemble.js";
import { type Backbone, type BackboneInfo, FEATURES } from "./backbone.js";
import { activationAt, namedLayers } from "./cut.js";
import { encodeLargeModel } from "./encode.js";
import { openModel } from "./open.js";
import { parsePreprocessing } from "./preprocessing.js";
import { declared, frozenEmbedding, MAPS, TAIL, tailOf, type TailSpec } from "./tail.js";

/** Small images are not enlarged beyond this for tuning: it would cost time and add nothing. */
const LEAST_SIDE = { pixels: 128, patches: 8 };
const COARSEST_STRIDE = 32;

export interface Tail {
  spec: TailSpec;
  /** How many blocks it has, the width of its embedding, and its pretrained weights by their names in a network. */
  blocks: number;
  dimension: number;
  tensors: ModelTensors;
}

export interface StemRequest {
  /** The whole backbone, whose way of preparing images the stem keeps. */
  info: Pick<BackboneInfo, "name" | "width" | "height" | "preprocess" | "framing" | "decodesQuickly">;
  /** True for the architecture's usual number. */
  blocks: number | true;
  /** That of the images, where the stem's size may follow it. */
  typicalSize: Size | undefined;
}

export async function loadStem(
  { info, blocks: asked, typicalSize }: StemRequest,
  monitor: Monitor,
): Promise<{ stem: Backbone; tail: Tail }> {
  const { name, source } = await openModel(info.name, monitor);
  const model = source.describe?.();
  if (!model)
    throw new InputError(
      `--fine-tune cannot train ${name}, since Headstart has only its graph. It works with mobilenet-v1-0.75, dinov2-small and other models in safetensors, such as hf:timm/resnet18.a1_in1k. Where a repository has both kinds, name hf:<owner>/<name>/model.safetensors.`,
    );
  const { blocks: all, patches } = model.architecture;
  const places = [...all.keys()].filter((place) => place > 0 && /(block|residual)$/.test(all[place]!.kind));
  const blocks = asked !== true ? asked : patches ? Math.ceil(places.length / 3) : (places.length >> 1) + 1;
  if (blocks > places.length)
    throw new InputError(
      `${name} has ${counted(places.length, "block")} to tune, so --fine-tune ${blocks} is too many.`,
    );
  const first = places.at(-blocks)!;

  const size = sizeFor(info, typicalSize, patches?.side);
  const cutting = { name, source, size, trace: await source.trace(size) };
  activationAt(cutting, namedLayers(cutting, all.at(-1)!.name)[0]!);
  const layer = namedLayers(cutting, all[first - 1]!.name)[0]!;
  const activation = activationAt(cutting, layer);
  const shape =
    activation.shape.length === 3 ? [activation.shape[2]!, ...activation.shape.slice(0, 2)] : [...activation.shape];
  const value = cutting.trace.graph.node("Cast", [activation.emit()], { to: DATA_TYPE.float16 });
  const outputs = [{ name: MAPS, value, shape, type: "float16" as const }];
  const bytes = assemble(cutting.trace, {
    size,
    preprocessing: parsePreprocessing(info.preprocess),
    batch: "batch",
    outputs,
  });
  const { preprocess, framing, decodesQuickly } = info;
  const fingerprint = sha256(JSON.stringify([source.contentHash, layer, MAPS, size, preprocess, framing]));
  const shapes = Object.entries(model.weights.shapes).map(
    ([weight, extents]) => [weight, [...extents]] as [string, number[]],
  );
  const spec = { config: model.settings.toJSON(), shapes: Object.fromEntries(shapes), first, input: shape };
  return {
    stem: {
      model: bytes,
      info: {
        name: info.name,
        layer,
        ...size,
        preprocess,
        framing,
        decodesQuickly,
        fingerprint,
        outputs: { [MAPS]: shape },
        isFallback: false,
      },
    },
    tail: { spec, blocks, ...tensorsOf(model, spec) },
  };
}

function sizeFor({ width, height }: Size, typical: Size | undefined, patch: number | undefined): Size {
  if (!typical || width !== height) return { width, height };
  const [step, least] = patch ? [patch, LEAST_SIDE.patches * patch] : [COARSEST_STRIDE, LEAST_SIDE.pixels];
  const side = Math.min(width, Math.max(least, step * Math.round(Math.sqrt(typical.width * typical.height) / step)));
  return { width: side, height: side };
}

function tensorsOf(model: Described, { first, input: shape }: TailSpec): Pick<Tail, "tensors" | "dimension"> {
  const [graph, tensors] = [new GraphBuilder(), {} as ModelTensors];
  const stub = (name: string, extents: Shape) => input(graph, name, { type: "float32", shape: extents });
  const layers = frozenLayers(graph, model.weights, (name, extents) => {
    tensors[TAIL + name] = floatTensor(model.weights.read(name, extents), declared(extents));
    return stub(name, extents);
  });
  return { tensors, dimension: frozenEmbedding(model, first, stub(MAPS, [ANY_BATCH, ...shape]), layers).shape[1]! };
}

/** An ordinary backbone from pixels to `FEATURES`, with a tail's trained `tensors`. */
export function joinStem({ info, model: bytes }: Backbone, spec: TailSpec, tensors: ModelTensors): Backbone {
  const [stem, tail, graph] = [decodeModel(bytes), tailOf(spec, tensors), new GraphBuilder("tuned/")];
  const sourceOf = (value: string) => stem.graph.node.find((node) => node.output[0] === value)!.input[0]!;
  // From before they were rounded to float16 and given their name.
  const maps: Value = { graph, name: sourceOf(sourceOf(MAPS)), type: "float32", shape: [ANY_BATCH, ...spec.input] };
  const features = frozenEmbedding(tail, spec.first, maps, frozenLayers(graph, tail.weights));
  output(FEATURES, features);
  const { node, initializer, output: outputs } = graph.unpruned().graph;
  const whole = pruned({
    ...stem.graph,
    node: [...stem.graph.node, ...node],
    initializer: [...stem.graph.initializer, ...initializer],
    output: outputs,
  });
  const model = encodeLargeModel({ ...stem, graph: whole });
  const changed = {
    layer: tail.architecture.embedding,
    outputs: { [FEATURES]: features.shape.slice(1) },
    fingerprint: sha256(model),
  };
  return { model, info: { ...info, ...changed } };
}
