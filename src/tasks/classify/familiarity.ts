// An image is familiar if its embedding points nearly the same way as those of some training images.
import { FEATURES } from "../../backbones/backbone.js";
import { evenSample } from "../../data/sample.js";
import { toFloat } from "../../engine/graph/activations.js";
import { add, divide, multiply, reshape } from "../../engine/graph/arithmetic.js";
import { GraphBuilder, OPSET } from "../../engine/graph/builder.js";
import { linear } from "../../engine/graph/matrix.js";
import { Session } from "../../engine/graph/session.js";
import { floatTensor } from "../../engine/graph/tensor.js";
import { ANY_BATCH, constant, input, node, output, scalar, type Value } from "../../engine/graph/value.js";
import { type ModelTensors, rowOf } from "../../engine/model.js";
import { inverseLength, Nearest, turned } from "../../engine/neighbours/exact.js";
import { meanOfLargest, rowSums } from "../../engine/neighbours/in-graph.js";
import { withProducts } from "../../engine/products.js";
import { BlobReader } from "../../executors/blob.js";
import { floatsOf } from "../../io/bytes.js";
import { groupBy } from "../../io/group-by.js";
import type { Embed, Store, StoredExample } from "../../runs/task.js";
import { meanOf } from "../../statistics/intervals.js";

const NEIGHBOURS = 3;
const FAILING_SHARE = 0.05;
const KEPT = { values: 2 ** 20, leastRows: 256, mostRows: 4096 };
const MOST_PROBES = 2000;
const LEAST_USUAL = 0.1;
/** From so many examples on, a validation split of the user's own sets the threshold alone. */
const LEAST_OWN_VALIDATION = 200;

type Splits = { train: StoredExample[]; validation?: StoredExample[] | undefined };

/** Some training embeddings, and the likeness to them that 95% of other examples reach. Undefined with too few to tell. */
export async function summarize(
  store: Store,
  { train, validation = [] }: Splits,
  isValidationCarved: boolean,
  embed: Embed = (examples) => Promise.resolve(embeddingsOf(store, examples)),
) {
  const width = (await embed(train.slice(0, 1))).shape[1]!;
  const wanted = Math.max(KEPT.leastRows, KEPT.values / width, new Set(train.map(({ label }) => label)).size);
  const kept = classesInTurn(train, Math.min(KEPT.mostRows, wanted));
  const isOwnEnough = !isValidationCarved && validation.length >= LEAST_OWN_VALIDATION;
  const probes = evenSample(isOwnEnough ? validation : [...train, ...validation], MOST_PROBES);
  const scales = new Float32Array(kept.length);
  const rows = await embed(kept);
  // Whole numbers up to 127, so that an export needs a byte for each.
  for (let index = 0; index < kept.length; index++) {
    const row = rowOf(rows, index);
    const peak = row.reduce((most, value) => Math.max(most, Math.abs(value)), 0) || 1;
    for (let at = 0; at < width; at++) row[at] = Math.round((127 * row[at]!) / peak);
    scales[index] = inverseLength(row);
  }

  return withProducts(async (multiply) => {
    /** A training example counts as held out where neither it nor its kin is among the neighbours. */
    const judge = async (examples: StoredExample[]) => {
      const isBarred = (query: number, row: number) => areKin(examples[query]!, kept[row]!);
      const { found } = await new Nearest(await embed(examples), NEIGHBOURS).among(rows, multiply, {
        scales,
        isBarred,
      });
      return found.flatMap((nearest, at) =>
        nearest.length === NEIGHBOURS
          ? { label: examples[at]!.label, likeness: meanOf(nearest.map(({ similarity }) => similarity)) }
          : [],
      );
    };
    // A class whose images are all much alike asks more of a new one than a varied class does.
    const own = await judge(kept.slice(0, MOST_PROBES));
    if (own.length <= NEIGHBOURS) return undefined;
    const usualAmong = (some: typeof own) => Math.max(LEAST_USUAL, meanOf(some.map(({ likeness }) => likeness)));
    const usual = new Map([...groupBy(own, ({ label }) => label)].map(([label, some]) => [label, usualAmong(some)]));
    const overall = usualAmong(own);
    kept.forEach(({ label }, at) => (scales[at]! /= Math.sqrt(usual.get(label) ?? overall)));

    const sorted = Float32Array.from(await judge(probes), ({ likeness }) => likeness).sort();
    const place = Math.max(0, Math.floor(FAILING_SHARE * (sorted.length + 1)) - 1);
    if (sorted.length === 0) return undefined;
    return {
      references: turned(rows),
      scales: floatTensor(scales),
      threshold: floatTensor(sorted.slice(place, place + 1)),
    };
  });
}

/** For each embedding, whether its mean scaled cosine to the nearest references is below the threshold. */
export function isUnfamiliar(embeddings: Value, { references, scales, threshold }: ModelTensors, opset = OPSET): Value {
  const { graph } = embeddings;
  const { shape, data } = references!;
  const bytes = graph.constant({ type: "int8", shape, data: Int8Array.from(data) });
  const products = linear(embeddings, toFloat({ graph, name: bytes, type: "int8", shape }));
  const nearest = meanOfLargest(multiply(products, constant(graph, scales!.data)), NEIGHBOURS, opset);
  const lengths = node("Sqrt", [add(rowSums(multiply(embeddings, embeddings)), 1e-30)]);
  const likeness = reshape(divide(nearest, lengths), [ANY_BATCH]);
  return node("Less", [likeness, scalar(graph, threshold!.data[0]!)], { type: "bool" });
}

export function familiaritySession(summary: ModelTensors): Promise<Session> {
  const shape = [ANY_BATCH, summary.references!.shape[0]!];
  const embeddings = input(new GraphBuilder(), FEATURES, { type: "float32", shape });
  output("unfamiliar", isUnfamiliar(embeddings, summary));
  return Session.create(embeddings.graph.model());
}

/** Each class's first example, then each one's second, so that no class is lost for being small. Copies count once. */
function classesInTurn(examples: StoredExample[], most: number): StoredExample[] {
  const taken = new Map<string, StoredExample>();
  let classes = [...groupBy(examples, ({ label }) => label).values()];
  for (let turn = 0; classes.length > 0 && taken.size < most; turn++) {
    classes = classes.filter(({ length }) => length > turn);
    for (const own of classes) taken.set(own[turn]!.copyOf ?? own[turn]!.key, own[turn]!);
  }
  return [...taken.values()].slice(0, most);
}

function areKin(one: StoredExample, other: StoredExample): boolean {
  const share = (field: "key" | "copyOf" | "group" | "pathGroup") =>
    one[field] !== undefined && one[field] === other[field];
  return share("key") || share("copyOf") || share("group") || share("pathGroup");
}

function embeddingsOf(store: Store, examples: StoredExample[]) {
  const reader = new BlobReader();
  try {
    const values = floatsOf(
      reader.read({
        pieces: store.pieces(
          FEATURES,
          examples.map(({ row }) => row),
        ),
        reused: false,
      }),
    );
    return floatTensor(values, [examples.length, values.length / examples.length]);
  } finally {
    reader.close();
  }
}
