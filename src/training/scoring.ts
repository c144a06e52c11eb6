import { elementsOf } from "../engine/graph/tensor.js";
import type { Network } from "../engine/network.js";
import type { Monitor } from "../events.js";
import { memoryBlob } from "../executors/blob.js";
import type { Context, Executor } from "../executors/executor.js";
import { inOrder } from "../executors/in-order.js";
import { sha256 } from "../io/sha256.js";
import { blockInputs, blockRowsOf, blocksOf, type Block } from "./examples.js";
import type { ScoredSplit, Scorer } from "./problem.js";
import { scoreReplySchema } from "./score-job.js";

interface Model {
  network: Network;
  /** The content of `model.safetensors`. */
  file: Uint8Array;
}

// Consecutive blocks of one slot share a job, up to this many, so that the model travels less often.
const BLOCKS_IN_JOB = 4;

/** Scores a finished model on one split. */
export function scoreSplit(model: Model, split: ScoredSplit, { executor, monitor }: Context): Promise<Scorer> {
  const blocks = spreadOver(Math.max(1, executor.threads), split, model.network);
  return score(model, split, blocks, executor, progressOver([split], monitor));
}

/** A split's rows in blocks, dealt to so many slots. */
export function spreadOver(slots: number, { examples }: ScoredSplit, network: Network): Block[] {
  const batches = Math.ceil(examples.count / slots / network.inferenceBatch);
  const blockRows = Math.min(blockRowsOf(network), batches * network.inferenceBatch);
  const rows = Uint32Array.from({ length: examples.count }, (_, row) => row);
  return blocksOf(examples, rows, blockRows, (block) => block % slots);
}

/** Runs a model on the workers, and gives what it predicts for the blocks to a new scorer of the split. */
export async function score(
  { network, file }: Model,
  split: ScoredSplit,
  blocks: readonly Block[],
  executor: Executor,
  onRows?: (count: number) => void,
): Promise<Scorer> {
  const [model, modelBlob, scorer] = [sha256(file), memoryBlob(file), split.scorer()];
  const results = inOrder(executor, jobGroups(blocks), async (group) => {
    const rows = Uint32Array.from(group.flatMap((block) => [...block.rows]));
    const inputs = Object.assign({ model: modelBlob }, ...group.map(blockInputs)) as Block["blobs"];
    const params = { network: network.spec, model, blocks: group.map((block) => block.rows.length) };
    return {
      rows,
      ...(await executor.run({ kind: "score", params, inputs, slot: group[0]!.slot, examples: rows.length })),
    };
  });
  for await (const { rows, value, outputs } of results) {
    const predictions = Object.entries(scoreReplySchema.parse(value)).map(
      ([name, spec]) => [name, { ...spec, data: elementsOf(spec.type, outputs[name]!) }] as const,
    );
    scorer.add(rows, Object.fromEntries(predictions));
    onRows?.(rows.length);
  }
  return scorer;
}

export function progressOver(splits: readonly ScoredSplit[], monitor: Monitor): (count: number) => void {
  const total = splits.reduce((sum, { examples }) => sum + examples.count, 0);
  let done = 0;
  return (count) => monitor.emit({ type: "progress", stage: "evaluate", done: (done += count), total, unit: "rows" });
}

/** Groups of one slot's blocks, taking the slots in turn so that all workers are busy. */
function jobGroups(blocks: readonly Block[]): Block[][] {
  const bySlot = new Map<number, Block[][]>();
  for (const block of blocks) {
    const groups = bySlot.get(block.slot) ?? [];
    bySlot.set(block.slot, groups);
    if ((groups.at(-1)?.length ?? BLOCKS_IN_JOB) < BLOCKS_IN_JOB) groups.at(-1)!.push(block);
    else groups.push([block]);
  }
  const turns = [...bySlot.values()].flatMap((groups) => groups.map((group, turn) => ({ group, turn })));
  return turns.sort((a, b) => a.turn - b.turn).map(({ group }) => group);
}
