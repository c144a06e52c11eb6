// A head reads means and deviations of maps. Both are sums over positions, so a logit is one too (class activation
// mapping, Zhou et al. 2016). Hidden layers are linear around the image at hand, so the same holds for them.
import { PIXELS } from "../../backbones/backbone.js";
import { exposed, type Pooled, pooledParts, withOutputs } from "../../backbones/pooled-maps.js";
import { multiply, reshape, sum } from "../../engine/graph/arithmetic.js";
import { GraphBuilder } from "../../engine/graph/builder.js";
import { gradientsOfMean } from "../../engine/graph/gradients.js";
import type { OnnxModel } from "../../engine/graph/onnx.js";
import { Session } from "../../engine/graph/session.js";
import { floatTensor, type Size, type Tensor } from "../../engine/graph/tensor.js";
import { input, output } from "../../engine/graph/value.js";
import { batchInputs } from "../../engine/layout.js";
import { frozenScope, type ModelTensors } from "../../engine/model.js";
import type { Network } from "../../engine/network.js";

/** What each position of one map adds to a logit, times the number of positions. */
export interface ActivationMap {
  rows: number;
  columns: number;
  values: Float32Array;
}

type Parts = Record<string, Pooled[]>;

/** The maps behind the inputs of the network that have some. Undefined where none has. */
export function partsBehind(network: Network, backbone: OnnxModel): Parts | undefined {
  const entries = Object.keys(network.inputs).map((name) => [name, pooledParts(backbone, name)] as const);
  const found = entries.filter(([, parts]) => parts);
  return found.length > 0 ? (Object.fromEntries(found) as Parts) : undefined;
}

/** Divides a weighted sum of a model's logits among the positions of an image. */
export class ClassActivation {
  readonly #parts: Parts;
  readonly #backbone: Session;
  readonly #slopes: Session;

  private constructor(parts: Parts, backbone: Session, slopes: Session) {
    this.#parts = parts;
    this.#backbone = backbone;
    this.#slopes = slopes;
  }

  static async create(network: Network, tensors: ModelTensors, backbone: OnnxModel): Promise<ClassActivation> {
    const parts = partsBehind(network, backbone)!;
    const inner = Object.values(parts).flatMap((some) => some.flatMap(({ map, means }) => [map, means]));
    const graph = new GraphBuilder();
    const inputs = batchInputs(graph, network.inputs, 1);
    const logits = network.forward(inputs, frozenScope(graph, tensors));
    const total = reshape(sum(multiply(logits, input(graph, "weights", logits)), [1]), [1]);
    const slopes = gradientsOfMean(total, Object.values(inputs));
    Object.keys(inputs).forEach((name, at) => output(`slopes/${name}`, slopes[at]!));
    output("total", total);
    return new ClassActivation(
      parts,
      await Session.create(withOutputs(backbone, inner)),
      await Session.create(graph.model()),
    );
  }

  /** `weights` has one for each logit. The maps show how the positions differ, and `total` is what they add up to. */
  async of(data: Uint8Array, size: Size, weights: Float32Array): Promise<{ maps: ActivationMap[]; total: number }> {
    const seen = await this.#backbone.run({
      [PIXELS]: { type: "uint8", shape: [1, size.height, size.width, 3], data },
    });
    const found = await this.#slopes.run({ ...seen, weights: floatTensor(weights, [1, weights.length]) });
    const maps = Object.entries(this.#parts).flatMap(([name, parts]) => {
      let end = 0;
      return parts.map((part) => {
        const start = end;
        end += seen[exposed(part.means)]!.data.length;
        const own = ({ data }: Tensor) => data.subarray(start, end) as Float32Array;
        const deviation = part.isNormalized ? deviationOf(seen[exposed(part.means)]!.data as Float32Array) : 1;
        const scaled = { ...part, factors: part.factors.map((factor) => factor / deviation) };
        return activationMapOf(scaled, seen[exposed(part.map)]!, own(seen[name]!), own(found[`slopes/${name}`]!), size);
      });
    });
    return { maps, total: found.total!.data[0] as number };
  }

  async release(): Promise<void> {
    await Promise.all([this.#backbone.release(), this.#slopes.release()]);
  }
}

function deviationOf(values: Float32Array): number {
  const mean = values.reduce((sum, value) => sum + value) / values.length;
  return Math.sqrt(values.reduce((sum, value) => sum + (value - mean) ** 2, 0) / values.length) || 1;
}

function activationMapOf(
  part: Pooled,
  map: Tensor,
  statistics: Float32Array,
  slopes: Float32Array,
  size: Size,
): ActivationMap {
  const [data, channels] = [map.data as Float32Array, slopes.length];
  const positions = data.length / channels;
  const isChannelsLast = ["MatMul", "Gather"].includes(part.operator) || map.shape[1] !== channels;
  const [channelStep, step] = isChannelsLast ? [1, channels] : [positions, 1];
  const values = new Float32Array(positions);
  for (let channel = 0; channel < channels; channel++) {
    const [first, factor] = [channel * channelStep, part.factors[channel] ?? part.factors[0]!];
    if (part.statistic === "mean") {
      const weight = slopes[channel]! * factor;
      for (let at = 0; at < positions; at++) values[at]! += weight * data[first + at * step]!;
    } else if (statistics[channel]! > 0) {
      const weight = (slopes[channel]! * factor ** 2) / statistics[channel]!;
      let mean = 0;
      for (let at = 0; at < positions; at++) mean += data[first + at * step]! / positions;
      for (let at = 0; at < positions; at++) values[at]! += weight * (data[first + at * step]! - mean) ** 2;
    }
  }
  // A list of positions is shaped like the image. A transformer's begins with tokens that have no place.
  const rows = map.shape.length === 4 ? map.shape[isChannelsLast ? 1 : 2]! : rowsAmong(positions, size);
  const columns = map.shape.length < 4 && size.width === size.height ? rows : Math.floor(positions / rows);
  return { rows, columns, values: values.subarray(positions - rows * columns) };
}

function rowsAmong(positions: number, { width, height }: Size): number {
  if (width === height) return Math.floor(Math.sqrt(positions));
  const nearest = Math.max(1, Math.round(Math.sqrt((positions * height) / width)));
  return [nearest, nearest + 1, nearest - 1].find((rows) => positions % rows === 0) ?? nearest;
}
