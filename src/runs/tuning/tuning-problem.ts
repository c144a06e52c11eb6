// A head's problem, with a backbone's tail in front of the head.
import { FEATURES } from "../../backbones/backbone.js";
import type { Tail } from "../../backbones/stem.js";
import { embeddingOf, MAPS, tailOf } from "../../backbones/tail.js";
import { evenSample } from "../../data/sample.js";
import { eachSplit } from "../../data/splits/stored-splits.js";
import type { StoredExample } from "../../data/store/manifest.js";
import type { Store } from "../../data/store/store.js";
import { floatTensor, sizeOf } from "../../engine/graph/tensor.js";
import { layoutOf, slice, unpack, weightSegments } from "../../engine/layout.js";
import { buildNetwork, type Network, type NetworkKind } from "../../engine/network.js";
import { silent } from "../../events.js";
import { memoryBlob } from "../../executors/blob.js";
import type { Context } from "../../executors/executor.js";
import { parseOptions } from "../../options.js";
import { recipeFor } from "../../training/defaults.js";
import { memoryColumn, storedColumns } from "../../training/examples.js";
import { fit } from "../../training/fit.js";
import { recipeOptions } from "../../training/options.js";
import { type NetworkDefaults, prepared, type SearchableProblem } from "../../training/problem.js";
import { stepsPerEpoch } from "../../training/schedule.js";
import { type EncodedModel, modelOf, outputsOn } from "../../training/scoring.js";
import { standardizationOf } from "../../training/standardization.js";
import { tunedNetwork } from "../../training/tuned-network.js";

/** Batch norm lets a tail take larger steps. */
const RATES = { withBatchNorm: 2e-3, without: 7e-5, head: 2e-3 };
/** Where each replica has few rows, more epochs give it enough steps. Large data needs fewer. */
const EPOCHS = { least: 4, usual: 8, most: 30, leastSteps: 280, mostRows: 80_000 };
const BATCH = 16;
const LABEL_SMOOTHING = 0.1;
const HEAD_SAMPLE = 3000;
/** A channel that is quiet in the pretrained tail may not stay so. */
const VARIANCE_FLOOR = 0.25;
/** A head that is less sure of itself leaves the tail something to learn. */
const HEAD_SHRINK = 0.5;
/** For estimates only. */
const FLOPS_PER_SECOND = 60e9;

function defaultsFor({ tensors }: Tail, rows: number, replicas: number): NetworkDefaults {
  const rate = Object.keys(tensors).some((name) => name.endsWith("running_mean")) ? RATES.withBatchNorm : RATES.without;
  const enough = Math.ceil(EPOCHS.leastSteps / stepsPerEpoch({ rows, replicas, batchSize: BATCH }));
  return {
    epochs: Math.max(
      EPOCHS.least,
      Math.min(EPOCHS.usual, Math.round(EPOCHS.mostRows / rows)),
      Math.min(EPOCHS.most, enough),
    ),
    batchSize: BATCH,
    optimizer: "adamw",
    learningRate: { adam: rate, nesterov: 3 * rate, sgd: 30 * rate },
    maxRateScale: 16,
    weightDecay: 0.01,
    schedule: "cosine",
    warmup: 0.15,
    patience: 0,
    keepsLast: true,
  };
}

/** For one replica, with the default recipe. */
export function tuningCost(tail: Tail, rows: number): { seconds: number; memory: number } {
  const model = tailOf(tail.spec);
  const { flopsPerRow, weightCount } = layoutOf({
    inputs: { [MAPS]: { type: "float16", shape: tail.spec.input } },
    targets: {},
    forward: (inputs, scope) => embeddingOf(model, tail.spec.first, inputs[MAPS]!, scope),
    loss: (embedding) => embedding,
    predictions: () => ({}),
  } satisfies Partial<Network> as unknown as Network);
  const { epochs, batchSize } = defaultsFor(tail, rows, 1);
  // The state has three vectors, of which there are several copies, and each block keeps about a dozen maps.
  const memory = 4 * (3 * 6 * weightCount + 12 * tail.blocks * batchSize * sizeOf(tail.spec.input));
  return { seconds: (3 * flopsPerRow * rows * epochs) / FLOPS_PER_SECOND, memory };
}

type Stem = { store: Store; tail: Tail; own: (example: StoredExample) => StoredExample };

/** The problem, and the weights to start from: the pretrained tail, with a head that is trained on what that gives. */
export async function tuningProblem(
  frozen: SearchableProblem,
  heads: readonly NetworkKind[],
  { store, tail, own }: Stem,
  { seed, replicas, isSmoothingGiven }: { seed: number; replicas: number; isSmoothingGiven: boolean },
  context: Context,
) {
  const plain = await prepared(frozen, { depthWeight: 0, whiten: 0 });
  const { labelSmoothing } = plain.network.spec;
  const head = buildNetwork(heads, {
    ...plain.network.spec,
    dimension: tail.dimension,
    ...(labelSmoothing === 0 && !isSmoothingGiven && { labelSmoothing: LABEL_SMOOTHING }),
  });
  const defaults = defaultsFor(tail, frozen.splits.train.examples.count, replicas);
  const spec = {
    kind: "tuned",
    tail: tail.spec,
    head: head.spec,
    headRate: RATES.head / defaults.learningRate.adam,
  } as const;
  const [network, embedder] = [spec, { ...spec, embeds: true }].map(tunedNetwork(heads)) as [Network, Network];
  const withColumns = (examples: StoredExample[], columns: object) => {
    const split = frozen.searchable.splitOf(examples);
    const targets = Object.entries(split.examples.columns).filter(([name]) => name in head.targets);
    return { ...split, examples: { count: examples.length, columns: { ...Object.fromEntries(targets), ...columns } } };
  };
  const splitOf = (examples: StoredExample[]) => withColumns(examples, storedColumns(store, examples.map(own)));
  const embed = async ({ file }: EncodedModel, examples: StoredExample[]) =>
    floatTensor(await outputsOn({ network: embedder, file }, splitOf(examples), context.executor, FEATURES), [
      examples.length,
      tail.dimension,
    ]);

  const layout = layoutOf(network);
  const start = new Float32Array(layout.weightCount);
  const fill = (tensors: Record<string, { data: Float32Array }>, factorOf: (name: string) => number) => {
    for (const segment of weightSegments(layout).filter(({ name }) => name in tensors))
      slice(start, segment).set(tensors[segment.name]!.data.map((value) => value * factorOf(segment.name)));
  };
  fill(tail.tensors, () => 1);
  const sample = evenSample(frozen.searchable.examples.train, HEAD_SAMPLE);
  const unscaled = {
    [`${FEATURES}.mean`]: new Float32Array(tail.dimension),
    [`${FEATURES}.scale`]: new Float32Array(tail.dimension),
  };
  const { data } = await embed(
    modelOf({ ...plain, network, constants: { ...plain.constants, ...unscaled } }, layout, start),
    sample,
  );
  const constants = {
    ...plain.constants,
    ...standardizationOf(memoryBlob(data), FEATURES, [tail.dimension], VARIANCE_FLOOR),
  };
  const probe = {
    network: head,
    constants,
    defaults: plain.defaults,
    splits: { train: withColumns(sample, { [FEATURES]: memoryColumn(data, sample.length) }) },
  };
  const recipe = recipeFor(probe, parseOptions("train", recipeOptions, { seed, replicas: 1, epochs: EPOCHS.usual }), 1);
  const { weights } = await fit(probe, recipe, { ...context, monitor: silent(context.monitor) });
  fill(unpack(weights, weightSegments(recipe.layout)), (name) =>
    name.startsWith("output.") && frozen.searchable.output === "probabilities" ? HEAD_SHRINK : 1,
  );

  const searchable = { ...frozen.searchable, splitOf, preparations: undefined };
  return {
    problem: { network, constants, defaults, searchable, splits: eachSplit(searchable.examples, splitOf) },
    start,
    head,
    embed,
  };
}
