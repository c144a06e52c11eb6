import * as z from "zod";
import { buildNetwork, type NetworkKind } from "../engine/network.js";
import type { JobOutput } from "../executors/executor.js";
import type { JobContext } from "../executors/job-handler.js";
import { Averager } from "./average.js";
import { Recipe, type RecipeJson, recipeSchema } from "./recipe.js";
import { ReplicaHost } from "./replica.js";

const replicaJobSchema = z.strictObject({
  recipe: recipeSchema,
  /** With the rows that each will have seen since the last sync. */
  replicas: z.array(z.strictObject({ replica: z.int().min(0), examples: z.int().min(0) })),
  /** The round of the last sync. */
  synced: z.int().min(0),
  /** The round that the replicas have reached. Where that is `synced`, the input `start` is the global model. */
  from: z.int().min(0),
  /** The round to bring them to. */
  round: z.int().min(1),
  /** How many views there are of each row. */
  views: z.int().min(1).optional(),
  /** What is sent back beside the loss. */
  send: z.enum(["nothing", "state", "l1", "l2"]),
});

export type ReplicaJob = z.infer<typeof replicaJobSchema>;

/**
 * The loss is summed over the last round's rows, and a value that is not finite is null. A replica is left out where
 * the thread does not hold the state that it continues from.
 */
export const replicaReplySchema = z.array(
  z.strictObject({ replica: z.int(), loss: z.number().nullable(), distance: z.number().nullable() }),
);

const recipeOf = (networks: readonly NetworkKind[], { network, rows, options }: RecipeJson) =>
  new Recipe(buildNetwork(networks, network), rows, options);

const finiteOrNull = (value: number) => (Number.isFinite(value) ? value : null);

/** Advances some replicas, one after another. States that are sent are averaged first, as far as they can be. */
export async function replicaJob(networks: readonly NetworkKind[], raw: unknown, job: JobContext): Promise<JobOutput> {
  const { recipe, replicas, synced, from, round, send, views } = replicaJobSchema.parse(raw);
  const newHost = () => new ReplicaHost(recipeOf(networks, recipe), job);
  const host = await job.memory.remember("replicas", newHost, JSON.stringify(recipe));
  const restarted = from === synced ? host.restart(synced, job) : undefined;
  const averager = new Averager(host.recipe);
  const value: z.infer<typeof replicaReplySchema> = [];
  for (const { replica, examples } of replicas) {
    let [next, loss] = [restarted ?? host.replicas.get(replica), 0];
    if (next?.synced !== synced || next.round !== from) continue;
    while (next.round < round) ({ next, loss } = await host.advance(next, replica, job, views));
    const distance = send === "l1" || send === "l2" ? host.distance(next, send) : 0;
    value.push({ replica, loss: finiteOrNull(loss), distance: finiteOrNull(distance) });
    if (send === "state") {
      host.replicas.delete(replica);
      averager.addReplica(replica, examples, host.encode(next));
    } else host.replicas.set(replica, next);
  }
  return { value, outputs: averager.outputs };
}

/** Averages what the threads of one machine would send. */
export async function mergeJob(networks: readonly NetworkKind[], raw: unknown, job: JobContext): Promise<JobOutput> {
  const json = recipeSchema.parse(raw);
  const averager = new Averager(
    await job.memory.remember("merging", () => recipeOf(networks, json), JSON.stringify(json)),
  );
  for (const name of job.inputNames) averager.addOutput(name, job.reader.read(job.input(name)));
  return { value: null, outputs: averager.outputs };
}
