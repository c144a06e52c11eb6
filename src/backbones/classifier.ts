import { CLASS_TOKEN } from "./backbone.js";
import type { Layer, Role, SourceModel, Trace } from "./source-model.js";
import { hasWeights, isVector, MOST_EXTRA_TOKENS, shapeIn, upstreamOf } from "./source-model.js";

const IMAGENET_CLASS_COUNTS = [1000, 1001];

/** Where a model is cut when no layer is named. */
export function defaultCut(source: SourceModel, trace: Trace): string {
  const layer = source.endsInEmbedding ? source.output : classifierInput(source, trace);
  return hasClassToken(source, trace, layer) ? layer + CLASS_TOKEN : layer;
}

/** Whether a layer is a sequence whose patches were joined by a few learned tokens, of which the first is the class's. */
function hasClassToken({ layers }: SourceModel, trace: Trace, layer: string): boolean {
  const shape = shapeIn(trace, layer);
  if (shape?.length !== 2) return false;
  return upstreamOf(layers, [layer]).some(({ name, operator, inputs }) => {
    const [after, before] = [shapeIn(trace, name), shapeIn(trace, inputs.at(-1) ?? "")];
    if (!/^(Concat|Pad)$/.test(operator) || after?.length !== 2 || before?.length !== 2) return false;
    return after[0] === shape[0] && after[0]! > before[0]! && after[0]! - before[0]! <= MOST_EXTRA_TOKENS;
  });
}

/** The layer that feeds the classifier, found by structure; the model's output where it has no classifier. */
function classifierInput(source: SourceModel, trace: Trace): string {
  const byName = new Map(source.layers.map((layer) => [layer.name, layer]));
  const before = (layer: Layer) => (layer.inputs.length === 1 ? byName.get(layer.inputs[0]!) : undefined);

  const after = new Set<Role>();
  let last = byName.get(source.output);
  for (; last && !hasWeights(last); last = before(last)) after.add(last.role);
  const feeder = last && before(last);
  if (!last || !feeder || !isClassifier(last, feeder, after, trace)) return source.output;

  // A nested model with no convolution in it is a head as a whole, as in a Teachable Machine export.
  const head = last.groups.find(
    (group) => !source.layers.some(({ role, groups }) => role === "convolution" && groups.includes(group)),
  );
  let cut = feeder;
  for (let previous = before(cut); previous; previous = before(cut)) {
    const isInHead = head !== undefined && cut.groups.includes(head);
    const keepsValues =
      cut.role === "dropout" ||
      cut.role === "identity" ||
      (cut.role === "reshape" && isVector(shapeIn(trace, previous.name)));
    if (!isInHead && !keepsValues) break;
    cut = previous;
  }
  return cut.name;
}

/** Whether the last layer with weights gives class scores, judged by the roles that come after it. */
function isClassifier(last: Layer, feeder: Layer, after: Set<Role>, trace: Trace): boolean {
  const shape = shapeIn(trace, last.name);
  const has = (role: Role) => after.has(role) || last.ending === role;
  const givesScores = has("probability") || !(has("rectifier") || has("other"));
  if (last.role === "dense") return givesScores;
  if (!isVector(shape) && !has("pool")) return false;
  if (givesScores) return true;
  // SqueezeNet's scores are rectified and pooled, just as other models' features are.
  return feeder.role === "dropout" || IMAGENET_CLASS_COUNTS.includes(shape?.at(-1) ?? 0);
}
