import * as z from "zod";
import { modelBytesOf } from "../../backbones/backbone.js";
import { assertSelfContained } from "../../backbones/self-contained.js";
import { imageSize, type Target } from "../../data/images/decode.js";
import { decodeModel, type OnnxModel } from "../../engine/graph/onnx.js";
import { bilinearTaps } from "../../engine/graph/resize.js";
import type { Size } from "../../engine/graph/tensor.js";
import { buildNetwork, type NetworkKind, networkSpec } from "../../engine/network.js";
import { memoryBlob } from "../../executors/blob.js";
import type { Executor, JobOutput } from "../../executors/executor.js";
import type { JobContext } from "../../executors/job-handler.js";
import { unshared } from "../../io/bytes.js";
import { decodeSafetensors } from "../../io/safetensors.js";
import { blobOf } from "../featurizing/embed-images.js";
import { decoderFor, embedJobSchema } from "../featurizing/embed-job.js";
import { type ActivationMap, ClassActivation, partsBehind } from "./class-activation.js";
import type { TrainedModel } from "./trained-model.js";

/** Rows of cells over the whole upright image. 1 spoke most for the label, and 0 not at all. */
export type HeatMap = number[][];

/** Finer maps are averaged down to this: single positions of early layers are mostly noise. */
const SIDE = 14;

const decoding = embedJobSchema.omit({ lengths: true, views: true, fingerprint: true });
const explainJobSchema = z.strictObject({ network: networkSpec, decoding, weights: z.array(z.number()) });

const reasons = new WeakMap<TrainedModel, Promise<string | undefined>>();

/** The backbone's graph, or else why the model has no heat maps. */
export async function graphForHeatMaps({ backbone, network }: TrainedModel): Promise<OnnxModel | string> {
  if (!backbone) return "This model has no heat maps, because it has no backbone whose maps it averages.";
  const graph = decodeModel(await modelBytesOf(backbone));
  if (partsBehind(network, graph)) return graph;
  return "This model has no heat maps, because its features are not averages over places in the image. Those of a dense layer or an attention pool are not. A head with a --depth-weight above 0 has them.";
}

/** Undefined where it has them. The graph is large, so only the answer is kept. */
export function whyNoHeatMap(model: TrainedModel): Promise<string | undefined> {
  const reasonIn = (found: OnnxModel | string) => (typeof found === "string" ? found : undefined);
  if (!reasons.has(model)) reasons.set(model, graphForHeatMaps(model).then(reasonIn));
  return reasons.get(model)!;
}

/** The weights on the logits that stand for a label. Where the labels compete, only its lead over their mean counts. */
export function weightsFor(labels: readonly string[], label: string, { compete }: { compete: boolean }): number[] {
  return labels.map((other) => Number(other === label) - (compete ? 1 / labels.length : 0));
}

export function decodingOf({ backbone, whiteLevel }: TrainedModel): z.infer<typeof decoding> {
  const { width, height, framing, decodesQuickly } = backbone!.info;
  return { width, height, framing, decodesQuickly, whiteLevel };
}

/** Has a thread make an image's heat map. The model must have them, and be the only one on the executor. */
export async function heatMapOn(executor: Executor, model: TrainedModel, image: Uint8Array, weights: number[]) {
  const params = { network: model.network.spec, decoding: decodingOf(model), weights };
  const inputs = { backbone: await blobOf(model.backbone!), model: memoryBlob(model.file), image: memoryBlob(image) };
  return (await executor.run({ kind: "explain", title: "explain", params, inputs, examples: 1 })).value as HeatMap;
}

export async function explainJob(networks: readonly NetworkKind[], raw: unknown, job: JobContext): Promise<JobOutput> {
  const { network, decoding, weights } = explainJobSchema.parse(raw);
  const read = (name: string) => unshared(job.reader.read(job.input(name)));
  const activation = await job.memory.remember("activation", () => {
    const backbone = read("backbone");
    assertSelfContained(backbone);
    return ClassActivation.create(
      buildNetwork(networks, network),
      decodeSafetensors(read("model")).tensors,
      decodeModel(backbone),
    );
  });
  return { value: await heatMapOf(activation, read("image"), decoding, weights), outputs: {} };
}

export async function heatMapOf(
  activation: ClassActivation,
  image: Uint8Array,
  how: z.infer<typeof decoding>,
  weights: number[],
): Promise<HeatMap> {
  const { maps, total } = await activation.of(await decoderFor(how)(image), how, Float32Array.from(weights));
  const extent = how.framing ? extentOf(await imageSize(image), how) : { width: 1, height: 1 };
  const coarse = maps.map(centredAndCoarse).map(withoutBrightRim);
  const centres = (length: number) => Array.from({ length: SIDE }, (_, at) => 0.5 + length * ((at + 0.5) / SIDE - 0.5));
  const isSeen = (place: number) => place >= 0 && place <= 1;
  const heat = centres(extent.height).map((y) =>
    centres(extent.width).map((x) =>
      isSeen(x) && isSeen(y)
        ? Math.max(
            0,
            coarse.reduce((sum, map) => sum + valueAt(map, x, y), total),
          )
        : 0,
    ),
  );
  const peak = Math.max(...heat.flat()) || 1;
  return heat.map((row) => row.map((value) => Math.round((100 * value) / peak) / 100));
}

/** The whole image's size, as a multiple of what the backbone sees: more where it is cropped, and less where padded. */
function extentOf(image: Size, { width, height, framing }: Target): Size {
  const { fit, share = 1 } = framing!;
  const scales = { width: width / image.width, height: height / image.height };
  const scale = (fit === "crop" ? Math.max : Math.min)(scales.width, scales.height);
  const along = (side: keyof Size) => (fit === "stretch" ? 1 : scale / scales[side]) / share;
  return { width: along("width"), height: along("height") };
}

function centredAndCoarse(map: ActivationMap): ActivationMap {
  const [rows, columns] = [Math.min(SIDE, map.rows), Math.min(SIDE, map.columns)];
  const [sums, counts] = [new Float32Array(rows * columns), new Float32Array(rows * columns)];
  const mean = map.values.reduce((sum, value) => sum + value) / map.values.length;
  const bin = (index: number, from: number, to: number) => Math.floor(((index + 0.5) * to) / from);
  map.values.forEach((value, at) => {
    const cell =
      bin(Math.floor(at / map.columns), map.rows, rows) * columns + bin(at % map.columns, map.columns, columns);
    sums[cell]! += value - mean;
    counts[cell]!++;
  });
  return { rows, columns, values: sums.map((sum, cell) => sum / counts[cell]!) };
}

/** An early layer sees its padding as a sharp edge. So a fine map's outer cells count no more than those inside them. */
function withoutBrightRim({ rows, columns, values }: ActivationMap): ActivationMap {
  const inner = (index: number, count: number) => (count === SIDE ? Math.min(count - 2, Math.max(1, index)) : index);
  const insideOf = (at: number) => inner(Math.floor(at / columns), rows) * columns + inner(at % columns, columns);
  return { rows, columns, values: values.map((value, at) => Math.min(value, values[insideOf(at)]!)) };
}

/** `x` and `y` go from 0 to 1. */
function valueAt({ rows, columns, values }: ActivationMap, x: number, y: number): number {
  const [across, down] = [bilinearTaps(x - 0.5, columns, 1), bilinearTaps(y - 0.5, rows, 1)];
  const inRow = (row: number) =>
    (1 - across.share) * values[row * columns + across.first]! + across.share * values[row * columns + across.second]!;
  return (1 - down.share) * inRow(down.first) + down.share * inRow(down.second);
}
