// Statistics from several depths of a backbone. Early layers hold colour and texture that the last one has lost.
import { meanOf, type Output, sideBySide } from "./assemble.js";
import { DEPTHS, type Depths } from "./backbone.js";
import { activationAt, type Cutting, layerOf } from "./cut.js";
import { hasWeights, isVector, type Layer, shapeIn, upstreamOf } from "./source-model.js";

const STAGES = 7;
const MOST_CHANNELS = 6144;
// A larger map is pooled over an even grid of at least so many positions a side, which costs far less.
const SAMPLED_SIDE = 28;
// A little of the squared mean stays in each variance, or rounding would be all that a constant channel's root shows.
const MEAN_REMOVED = 1 - 2 ** -10;

/** The last activation with positions before the `cut`, and the widest in each of some equal stages on the way to it. */
export function findDepths(cutting: Cutting, cut: string[]): Depths | undefined {
  const taps = cutting.source.architecture?.taps;
  if (taps) return { means: taps.filter((tap) => !cut.includes(tap)), deviations: taps };
  const ends = cut.map((name) => layerOf(cutting, name));
  const layers = upstreamOf(cutting.source.layers, ends);
  const byName = new Map(layers.map((layer) => [layer.name, layer]));
  const shapeOf = (layer: Layer) => shapeIn(cutting.trace, layer.name) ?? [];
  const widthOf = (layer: Layer) => shapeOf(layer).at(-1)!;
  const before = (layer: Layer) => {
    let input = byName.get(layer.inputs[0] ?? "");
    while (input && ["padding", "identity", "dropout"].includes(input.role)) input = byName.get(input.inputs[0] ?? "");
    return input;
  };
  const depthOf = new Map<string, number>();
  for (const layer of layers) {
    const deepest = Math.max(0, ...layer.inputs.map((name) => depthOf.get(name) ?? 0));
    depthOf.set(layer.name, deepest + Number(hasWeights(layer)));
  }

  // A depthwise convolution has looked at the neighbourhood, and its output tells more than its input.
  const mixesChannels = ({ role, operator, isGrouped }: Layer) =>
    role === "convolution" && !isGrouped && !/^(Fused)?Depthwise/.test(operator);
  const readByConvolutions = layers.filter((layer) => mixesChannels(layer) || layer.role === "pool").map(before);
  const residualSums = trunkOf(layers).filter(({ role, inputs }) => role === "bias" && inputs.length > 1);
  const eligible = new Set([...readByConvolutions, ...residualSums, ...ends.map((name) => byName.get(name))]);
  const candidates = layers.filter(
    (layer) =>
      eligible.has(layer) && depthOf.get(layer.name)! > 0 && shapeOf(layer).length > 1 && !isVector(shapeOf(layer)),
  );
  const last = candidates.pop();
  if (!last || candidates.length === 0) return undefined;
  const deepest = Math.max(...candidates.map(({ name }) => depthOf.get(name)!));
  const stages = new Map<number, Layer>();
  for (const layer of candidates) {
    const stage = Math.ceil((STAGES * depthOf.get(layer.name)!) / deepest);
    if (!stages.has(stage) || widthOf(layer) >= widthOf(stages.get(stage)!)) stages.set(stage, layer);
  }
  let chosen = [...stages.values(), last];
  // A wide model loses the widest of its inner depths first.
  while (chosen.length > 2 && chosen.reduce((sum, layer) => sum + widthOf(layer), 0) > MOST_CHANNELS) {
    const widest = chosen.slice(0, -1).reduce((a, b) => (widthOf(b) >= widthOf(a) ? b : a));
    chosen = chosen.filter((layer) => layer !== widest);
  }

  const isEmbedding = (layer: Layer) =>
    cut.some((name) => {
      let end = byName.get(name);
      while (end && end !== layer && isVector(shapeOf(end)) && AVERAGING.test(end.operator)) end = before(end);
      return end === layer;
    });
  const names = (some: Layer[]) => some.map(({ name }) => name);
  return { means: names(chosen.filter((layer) => !isEmbedding(layer))), deviations: names(chosen) };
}

const AVERAGING = /Average|Avg|Mean|Reshape|Flatten|Squeeze|Identity|Dropout/;

/** The layers that every path through the others passes. */
function trunkOf(layers: Layer[]): Layer[] {
  const lastReader = new Map(layers.flatMap(({ inputs }, at) => inputs.map((name) => [name, at] as const)));
  let reach = 0;
  return layers.filter(({ name }, at) => {
    const isPassed = reach > at;
    reach = Math.max(reach, lastReader.get(name) ?? 0);
    return !isPassed;
  });
}

/** Each channel's mean and deviation over the positions of those layers. */
export function depthOutput(cutting: Cutting, { means, deviations }: Depths): Output {
  const { graph } = cutting.trace;
  const pooled = deviations.map((layer) => {
    const activation = activationAt(cutting, layer);
    const { shape } = activation;
    const strides =
      shape.length === 3 ? shape.slice(0, 2).map((side) => Math.max(1, Math.floor(side / SAMPLED_SIDE))) : [];
    const whole = activation.emit();
    const value = strides.some((stride) => stride > 1)
      ? graph.node("MaxPool", [whole], { kernel_shape: [1, 1], strides })
      : whole;
    return {
      layer,
      activation,
      mean: meanOf(graph, value, shape),
      meanSquare: meanOf(graph, graph.node("Mul", [value, value]), shape),
    };
  });
  const joined = (statistic: "mean" | "meanSquare") =>
    graph.node(
      "Concat",
      pooled.map((one) => one[statistic]),
      { axis: 1 },
    );
  const mean = joined("mean");
  const removed = graph.node("Mul", [graph.node("Mul", [mean, mean]), graph.scalar(MEAN_REMOVED)]);
  const deviation = graph.node("Sqrt", [graph.node("Relu", [graph.node("Sub", [joined("meanSquare"), removed])])]);
  const ofMeans = pooled.filter(({ layer }) => means.includes(layer));
  const activations = [...ofMeans, ...pooled].map(({ activation }) => activation);
  return { name: DEPTHS, ...sideBySide(graph, [...ofMeans.map((one) => one.mean), deviation], activations) };
}
