import { z } from "zod";
import { memoryBlob } from "../executors/blob.js";
import type { Executor } from "../executors/executor.js";
import { inOrder } from "../executors/in-order.js";
import type { JobHandler } from "../executors/job-handler.js";
import { ARRAY_OF, elementsOf, type ElementType, type Tensor } from "../graph/tensor.js";
import { bytesOf } from "../io/bytes.js";
import { decodeSafetensors } from "../io/safetensors.js";
import { sha256 } from "../io/sha256.js";
import { inferenceSession } from "../networks/model.js";
import { buildNetwork, networkSpec, type NetworkSpec } from "../networks/registry.js";
import { BatchReader, blockInputs, type Block } from "./examples.js";

const scoreJobSchema = z.strictObject({
  network: networkSpec,
  /** The hash of the `model` input, by which a thread knows that its session is still the right one. */
  model: z.string(),
  /** The rows of each block among the inputs. */
  blocks: z.array(z.int().min(1)),
});

const elementType = z.enum(Object.keys(ARRAY_OF) as [ElementType, ...ElementType[]]);
const scoreReplySchema = z.record(z.string(), z.strictObject({ type: elementType, shape: z.array(z.int()) }));

// Consecutive blocks of one slot share a job, up to this many, so that the model travels less often.
const BLOCKS_IN_JOB = 4;

/** Runs a model on blocks of rows, and yields its predictions and `loss` for each stretch of them, in order. */
export function predictBlocks(
  { network, modelFile }: { network: NetworkSpec; modelFile: Uint8Array },
  blocks: readonly Block[],
  executor: Executor,
): AsyncIterable<{ rows: Uint32Array; predictions: Record<string, Tensor> }> {
  const [model, modelBlob] = [sha256(modelFile), memoryBlob(modelFile)];
  return inOrder(executor, jobGroups(blocks), async (group) => {
    const rows = Uint32Array.from(group.flatMap((block) => [...block.rows]));
    const inputs = Object.assign({ model: modelBlob }, ...group.map(blockInputs)) as Block["blobs"];
    const params = { network, model, blocks: group.map((block) => block.rows.length) };
    const result = await executor.run({ kind: "score", params, inputs, slot: group[0]!.slot, examples: rows.length });
    const predictions = Object.entries(scoreReplySchema.parse(result.value)).map(
      ([name, spec]) => [name, { ...spec, data: elementsOf(spec.type, result.outputs[name]!) }] as const,
    );
    return { rows, predictions: Object.fromEntries(predictions) };
  });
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

export const scoreJob: JobHandler = async (raw, job) => {
  const params = scoreJobSchema.parse(raw);
  const network = buildNetwork(params.network);
  const load = () =>
    inferenceSession(network, decodeSafetensors(job.reader.read(job.input("model"))).tensors, { withLoss: true });
  const session = await job.memory.remember("scoring", load, params.model);

  const stride = Math.max(...params.blocks);
  const positions = params.blocks.flatMap((rows, block) => Array.from({ length: rows }, (_, i) => block * stride + i));
  const reader = new BatchReader(network, stride);
  const value: z.infer<typeof scoreReplySchema> = {};
  const outputs: Record<string, Uint8Array> = {};
  for (let first = 0; first < positions.length; first += network.inferenceBatch) {
    const batch = reader.read(job, positions.slice(first, first + network.inferenceBatch));
    for (const [name, { type, shape, data }] of Object.entries(await session.run(batch))) {
      const rowBytes = data.byteLength / shape[0]!;
      value[name] ??= { type, shape: shape.with(0, positions.length) };
      (outputs[name] ??= new Uint8Array(positions.length * rowBytes)).set(bytesOf(data), first * rowBytes);
    }
  }
  return { value, outputs };
};
