import * as z from "zod";
import { discard } from "../../engine/graph/discard.js";
import { elementsOf } from "../../engine/graph/tensor.js";
import { lengthOf, pack, unpack, weightSegments } from "../../engine/layout.js";
import { buildNetwork, type NetworkKind } from "../../engine/network.js";
import type { JobOutput } from "../../executors/executor.js";
import type { JobContext } from "../../executors/job-handler.js";
import { bytesOf } from "../../io/bytes.js";
import { BatchReader } from "../examples.js";
import { Recipe, recipeSchema } from "../recipe.js";
import { ReplicaHost } from "../replica.js";

const trialJobSchema = z.strictObject({
  /** Of one replica. */
  recipe: recipeSchema,
  /** Of the blocks among the inputs. The input `rows` says which of their rows are trained on. */
  blockRows: z.int().min(1),
});

export type TrialJob = z.infer<typeof trialJobSchema>;

// A trial is short, and a graph of many steps would take longer to build than it saves.
const STEPS_PER_CALL = 4;

/** Trains one replica from start to end, and gives its `weights`. */
export async function trialJob(networks: readonly NetworkKind[], raw: unknown, job: JobContext): Promise<JobOutput> {
  const params = trialJobSchema.parse(raw);
  const network = { ...buildNetwork(networks, params.recipe.network), stepsPerCall: STEPS_PER_CALL };
  const recipe = new Recipe(network, params.recipe.rows, params.recipe.options);
  const rows = elementsOf("int32", job.reader.read(job.input("rows"))) as Int32Array;
  const places = recipe.schedule.shares()[0]!.map((row) => rows[row]!);
  const reader = new BatchReader(network, params.blockRows);
  const host = new ReplicaHost(recipe, job, {
    read: (_, positions, buffer) =>
      reader.read(
        job,
        Array.from(positions, (position) => places[position]!),
        buffer,
      ),
  });
  try {
    const start = new Float32Array(lengthOf(recipe.state));
    start.set(recipe.layout.initialWeights(recipe.options.seed));
    let replica: Parameters<ReplicaHost["advance"]>[0] = {
      synced: 0,
      round: 0,
      start,
      tensors: unpack(start, recipe.state),
    };
    for (let round = 1; round <= recipe.schedule.rounds; round++) {
      const { next } = await host.advance(replica, 0, job);
      if (round > 1) discard(replica.tensors);
      replica = next;
    }
    return { value: null, outputs: { weights: bytesOf(pack(replica.tensors, weightSegments(recipe.layout))) } };
  } finally {
    await host.release();
  }
}
