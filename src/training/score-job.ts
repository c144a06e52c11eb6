import * as z from "zod";
import { discard } from "../engine/graph/discard.js";
import { ARRAY_OF, type ElementType } from "../engine/graph/tensor.js";
import { inferenceSession } from "../engine/model.js";
import { buildNetwork, type NetworkKind, networkSpec } from "../engine/network.js";
import type { JobOutput } from "../executors/executor.js";
import type { JobContext } from "../executors/job-handler.js";
import { bytesOf } from "../io/bytes.js";
import { decodeSafetensors } from "../io/safetensors.js";
import { BatchReader } from "./examples.js";

const scoreJobSchema = z.strictObject({
  network: networkSpec,
  /** The hash of the `model` input and the network, by which a thread knows that its session is still the right one. */
  model: z.string(),
  /** Whether the predictions travel as they are, even where the network has a digest. */
  isWhole: z.boolean(),
  /** The rows of each block among the inputs. */
  blocks: z.array(z.int().min(1)),
});

const elementType = z.enum(Object.keys(ARRAY_OF) as [ElementType, ...ElementType[]]);
export const scoreReplySchema = z.record(z.string(), z.strictObject({ type: elementType, shape: z.array(z.int()) }));

/** Runs a model on blocks of rows, and gives its predictions and `loss` for each row. */
export async function scoreJob(networks: readonly NetworkKind[], raw: unknown, job: JobContext): Promise<JobOutput> {
  const params = scoreJobSchema.parse(raw);
  const network = buildNetwork(networks, params.network);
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
    const predictions = await session.run(batch);
    const wanted =
      network.digest && !params.isWhole
        ? { ...network.digest(predictions, batch), loss: predictions.loss! }
        : predictions;
    for (const [name, { type, shape, data }] of Object.entries(wanted)) {
      const rowBytes = data.byteLength / shape[0]!;
      value[name] ??= { type, shape: shape.with(0, positions.length) };
      (outputs[name] ??= new Uint8Array(positions.length * rowBytes)).set(bytesOf(data), first * rowBytes);
    }
    discard(predictions);
  }
  return { value, outputs };
}
