import { elementsOf, type Tensor } from "../engine/graph/tensor.js";
import { slice, type WeightLayout } from "../engine/layout.js";
import { encodeModelFile, rowOf } from "../engine/model.js";
import type { Network } from "../engine/network.js";
import type { Monitor } from "../events.js";
import { memoryBlob } from "../executors/blob.js";
import type { Context, Executor } from "../executors/executor.js";
import { inOrder } from "../executors/in-order.js";
import { sha256 } from "../io/sha256.js";
import { type Block, blockInputs, blockRowsOf, blocksOf } from "./examples.js";
import type { Problem, ScoredSplit, Scorer } from "./problem.js";
import { scoreReplySchema } from "./score-job.js";

export interface EncodedModel {
  network: Network;
  /** The content of `model.safetensors`. */
  file: Uint8Array;
}

/** The model that some weights make, with its logits multiplied by `factor`. */
export function modelOf(
  { network, constants, searchable }: Problem,
  layout: WeightLayout,
  weights: Float32Array,
  factor = 1,
): EncodedModel {
  const scaled = factor === 1 ? weights : weights.slice(0, layout.weightCount);
  for (const segment of layout.parameters.filter(
    ({ name }) => factor !== 1 && searchable?.logitTensors?.includes(name),
  )) {
    const values = slice(scaled, segment);
    for (let at = 0; at < values.length; at++) values[at]! *= factor;
  }
  return { network, file: encodeModelFile(layout, scaled, constants) };
}

// Consecutive blocks of one slot share a job, up to this many, so that the model travels less often.
const BLOCKS_IN_JOB = 4;

/** Scores a finished model on one split. */
export function scoreSplit(
  model: EncodedModel,
  split: ScoredSplit,
  { executor, monitor }: Context,
  isBrief = false,
): Promise<Scorer> {
  const blocks = spreadOver(Math.max(1, executor.threads), split, model.network);
  return score(model, split.scorer(isBrief), blocks, executor, progressOver([split], monitor));
}

/** A split's rows in blocks, dealt to so many slots. */
export function spreadOver(slots: number, { examples }: ScoredSplit, network: Network): Block[] {
  const batches = Math.ceil(examples.count / slots / network.inferenceBatch);
  const blockRows = Math.min(blockRowsOf(network), batches * network.inferenceBatch);
  const rows = Uint32Array.from({ length: examples.count }, (_, row) => row);
  return blocksOf(examples, rows, blockRows, (block) => block % slots);
}

/** A split's rows in blocks that do not depend on the workers, so that not even rounding does. */
export function forAnyWorker({ examples }: ScoredSplit, network: Network): Block[] {
  return blocksOf(
    examples,
    Uint32Array.from({ length: examples.count }, (_, row) => row),
    blockRowsOf(network),
  );
}

/** Runs a model on the workers, and gives what it predicts for the blocks to the scorer. */
export async function score(
  model: EncodedModel,
  scorer: Scorer,
  blocks: readonly Block[],
  executor: Executor,
  onRows?: (count: number) => void,
): Promise<Scorer> {
  for await (const { rows, predictions } of predictionsOn(model, blocks, executor, scorer.needsWhole)) {
    scorer.add(rows, predictions);
    onRows?.(rows.length);
  }
  return scorer;
}

/** The whole of one of a model's predictions for a split, which must be small enough to hold it. */
export async function outputsOn(
  model: EncodedModel,
  split: ScoredSplit,
  executor: Executor,
  output: string,
): Promise<Float32Array> {
  const blocks = forAnyWorker(split, model.network);
  let all: Float32Array | undefined;
  for await (const { rows, predictions } of predictionsOn(model, blocks, executor, true)) {
    const values = predictions[output] as Tensor<Float32Array>;
    const width = values.shape[1] ?? 1;
    all ??= new Float32Array(split.examples.count * width);
    for (const [at, row] of rows.entries()) all.set(rowOf(values, at), row * width);
  }
  return all!;
}

async function* predictionsOn(
  { network, file }: EncodedModel,
  blocks: readonly Block[],
  executor: Executor,
  isWhole = false,
) {
  const [model, modelBlob] = [sha256(file, JSON.stringify(network.spec)), memoryBlob(file)];
  const results = inOrder(executor, jobGroups(blocks), async (group) => {
    const rows = Uint32Array.from(group.flatMap((block) => [...block.rows]));
    const inputs = Object.assign(
      { model: modelBlob },
      ...group.map((block, at) => blockInputs(block, at, network)),
    ) as Block["blobs"];
    const params = { network: network.spec, model, isWhole, blocks: group.map((block) => block.rows.length) };
    return {
      rows,
      ...(await executor.run({ kind: "score", title: "score rows", params, inputs, examples: rows.length })),
    };
  });
  for await (const { rows, value, outputs } of results) {
    const predictions = Object.entries(scoreReplySchema.parse(value)).map(
      ([name, spec]) => [name, { ...spec, data: elementsOf(spec.type, outputs[name]!) }] as const,
    );
    yield { rows, predictions: Object.fromEntries(predictions) };
  }
}

export function progressOver(splits: readonly ScoredSplit[], monitor: Monitor): (count: number) => void {
  const total = splits.reduce((sum, { examples }) => sum + examples.count, 0);
  let done = 0;
  return (count) => monitor.emit({ type: "progress", stage: "evaluate", done: (done += count), total, unit: "rows" });
}

/** Groups of one slot's blocks, taking the slots in turn so that all workers are busy. */
function jobGroups(blocks: readonly Block[]): Block[][] {
  const bySlot = new Map<Block["slot"], Block[][]>();
  for (const block of blocks) {
    const groups = bySlot.get(block.slot) ?? [];
    bySlot.set(block.slot, groups);
    if ((groups.at(-1)?.length ?? BLOCKS_IN_JOB) < BLOCKS_IN_JOB) groups.at(-1)!.push(block);
    else groups.push([block]);
  }
  const turns = [...bySlot.values()].flatMap((groups) => groups.map((group, turn) => ({ group, turn })));
  return turns.sort((a, b) => a.turn - b.turn).map(({ group }) => group);
}
