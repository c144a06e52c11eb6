// A prepared backbone averages maps over their positions. Reading its graph backwards finds those maps again.
import { GraphBuilder, pruned } from "../engine/graph/builder.js";
import { DATA_TYPE, type OnnxModel, type OnnxNode } from "../engine/graph/onnx.js";
import { floatsOf } from "../io/bytes.js";
import { encodeLargeModel } from "./encode.js";
import { numberIn } from "./quantize/graph-index.js";

/** A run of an output's values: one statistic for each channel of a map. */
export interface Pooled {
  statistic: "mean" | "deviation";
  /** The names of the map and of its means in the graph. */
  map: string;
  means: string;
  operator: string;
  /** What the map's values are multiplied by: one factor, or one a channel. */
  factors: Float32Array;
  /** Whether a layer norm then divides them by the deviation among the means. */
  isNormalized?: boolean;
}

const AVERAGES = new Set(["GlobalAveragePool", "AveragePool", "ReduceMean"]);
const KEEPS_VALUES = new Set(
  "Identity Flatten Reshape Squeeze Unsqueeze Transpose Dropout Cast QuantizeLinear DequantizeLinear".split(" "),
);

const epsilonOf = ({ attribute }: OnnxNode) => attribute.find(({ name }) => name === "epsilon")?.f ?? 1e-5;

/** What an output is made of, in order. Undefined where any of it is something else, such as a dense layer. */
export function pooledParts({ graph }: OnnxModel, output: string): Pooled[] | undefined {
  const producers = new Map(graph.node.flatMap((node) => node.output.map((name) => [name, node] as const)));
  const constants = new Map(graph.initializer.map((tensor) => [tensor.name, tensor]));
  const floats = (name = "") => {
    const { rawData, dataType } = constants.get(name) ?? {};
    return rawData && dataType === DATA_TYPE.float32 ? floatsOf(rawData) : undefined;
  };
  const partsOf = (value: string | undefined, statistic: Pooled["statistic"]): (Pooled | undefined)[] => {
    const { opType: operator = "", input = [] } = producers.get(value ?? "") ?? {};
    const [first, second] = input;
    const pooled = { statistic, means: value!, operator };
    if (AVERAGES.has(operator)) return [{ ...pooled, map: first!, factors: Float32Array.of(1) }];
    // A class token gathers from the patches, and is read as they are. So each shows how much it looks like the class.
    if (operator === "Gather" && numberIn(producers.get(value!)!, "axis") === 1)
      return [{ ...pooled, map: first!, factors: Float32Array.of(1) }];
    // The int8 form of an average: a row of equal weights, times the positions.
    const row = operator === "MatMul" && floats(first);
    if (row) return [{ ...pooled, map: second!, factors: Float32Array.of(row[0]! * row.length) }];
    if (operator === "Concat") return input.flatMap((name) => partsOf(name, statistic));
    // `depthOutput` writes a deviation as Sqrt(Relu(squares − means × means × constant)).
    if (operator === "Sqrt" && statistic === "mean") return partsOf(first, "deviation");
    if (statistic === "deviation" && ["Relu", "Sub", "Mul"].includes(operator))
      return partsOf(operator === "Sub" ? second : first, statistic);
    if (KEEPS_VALUES.has(operator) || (operator === "Add" && floats(second))) return partsOf(first, statistic);
    const variances = operator === "BatchNormalization" && floats(input[4]);
    const factors = variances
      ? floats(second)?.map(
          (scale, channel) => scale / Math.sqrt(variances[channel]! + epsilonOf(producers.get(value!)!)),
        )
      : ["Mul", "LayerNormalization"].includes(operator) && floats(second);
    const [part, ...others] = factors ? partsOf(first, statistic) : [];
    if (!factors || part?.factors.length !== 1 || others.length > 0) return [undefined];
    return [
      {
        ...part,
        ...(operator === "LayerNormalization" && { isNormalized: true }),
        factors: factors.map((factor) => factor * part.factors[0]!),
      },
    ];
  };
  const parts = partsOf(output, "mean");
  return parts.every((part) => part !== undefined) ? parts : undefined;
}

/** The name under which `withOutputs` gives a value. */
export const exposed = (value: string) => `exposed/${value}`;

/** The model with some of its inner values as further outputs. */
export function withOutputs(model: OnnxModel, values: string[]): Uint8Array {
  const ends = new GraphBuilder("exposing/");
  for (const value of new Set(values))
    ends.output(exposed(value), ends.node("Cast", [value], { to: DATA_TYPE.float32 }), "float32");
  const [{ graph }, { node, output }] = [model, ends.model().graph];
  return encodeLargeModel({
    ...model,
    graph: pruned({ ...graph, node: [...graph.node, ...node], output: [...graph.output, ...output] }),
  });
}
