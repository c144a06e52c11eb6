// A worker's thread that waits where it would compute, and sends back outputs of the true size.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { deserialize, serialize } from "node:v8";
import { NEIGHBOURS, SKETCH } from "../../dist/engine/neighbours/sketches.js";
import { buildNetwork } from "../../dist/engine/network.js";
import { blobSize } from "../../dist/executors/blob.js";
import { serveJobs } from "../../dist/executors/serve-jobs.js";
import { writeFileAtomic } from "../../dist/io/atomic-file.js";
import { likenessJob, neighboursJob } from "../../dist/runs/featurizing/copy-jobs.js";
import { embedJob } from "../../dist/runs/featurizing/embed-job.js";
import { NETWORKS } from "../../dist/tasks/networks.js";
import { Averager } from "../../dist/training/average.js";
import { Recipe } from "../../dist/training/recipe.js";
import { replicaJob } from "../../dist/training/replica-job.js";
import { scoreJob } from "../../dist/training/score-job.js";

/** `ms` is what an example takes in each kind of job. With `only`, networks of other kinds are really computed. */
const { ms, folder, only } = JSON.parse(process.env.SIMULATION);
const samples = {};
const noise = Float32Array.from({ length: 2 ** 18 }, Math.random);

/** The real output for one example. The first worker computes it, and leaves it for the later ones. */
async function sampleOf(kind, compute) {
  const path = join(folder, kind);
  if (!existsSync(path)) await writeFileAtomic(path, serialize(await compute()));
  return (samples[kind] ??= deserialize(readFileSync(path)));
}

const repeated = (outputs, rows) =>
  Object.fromEntries(
    Object.entries(outputs).map(([name, row]) => [name, new Uint8Array(Buffer.alloc(rows * row.length, row).buffer)]),
  );

const waiting = (kind, simulate) => async (params, job) => {
  const network = params.network ?? params.recipe?.network;
  if (only && network.kind !== only) return { score: scoreJob, replica: replicaJob }[kind](NETWORKS, params, job);
  const started = performance.now();
  const { examples, ...output } = await simulate(params, job);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, started + examples * ms[kind] - performance.now());
  return output;
};

serveJobs({
  embed: waiting("embed", async ({ lengths, ...params }, job) => {
    const sample = await sampleOf("embed", () => embedJob({ ...params, lengths: lengths.slice(0, 1) }, job));
    const outputs = repeated(sample.outputs, lengths.length);
    // Equal rows would be taken for copies of one photo.
    const features = new Float32Array(outputs.features.buffer);
    features.set(
      noise.subarray(Math.floor(Math.random() * (noise.length - features.length))).subarray(0, features.length),
    );
    return { examples: lengths.length, value: lengths.map(() => null), outputs };
  }),

  // Each row has twenty neighbours, all far away.
  neighbours: only
    ? neighboursJob
    : waiting("neighbours", (_, job) => {
        const examples = blobSize(job.input("sketches")) / SKETCH;
        const listOf = (valueAt) =>
          new Uint8Array(new Int32Array(examples * NEIGHBOURS).map((_, at) => valueAt(at)).buffer);
        const rows = listOf(
          (at) => (Math.floor(at / NEIGHBOURS) + 1 + Math.floor(Math.random() * (examples - 1))) % examples,
        );
        return {
          examples,
          value: null,
          outputs: { rows, distances: listOf((at) => 2e5 + 100 * (at % NEIGHBOURS) + 100 * Math.random()) },
        };
      }),
  likeness: likenessJob,
  score: waiting("score", async (params, job) => {
    const sample = await sampleOf(`score-${params.isWhole}-${params.network.embeds}`, () =>
      scoreJob(NETWORKS, { ...params, blocks: [1] }, job),
    );
    const examples = params.blocks.reduce((sum, rows) => sum + rows);
    const specs = Object.entries(sample.value).map(([name, { type, shape }]) => [
      name,
      { type, shape: shape.with(0, examples) },
    ]);
    return { examples, value: Object.fromEntries(specs), outputs: repeated(sample.outputs, examples) };
  }),

  // At default flags each round ends in a sync. A replica sends back the state that it began with.
  replica: waiting("replica", async ({ recipe: { network, rows, options }, replicas }, job) => {
    const averager = new Averager(new Recipe(buildNetwork(NETWORKS, network), rows, options));
    for (const { replica, examples } of replicas)
      averager.addReplica(replica, examples, job.reader.read(job.input("start")).slice());
    const examples = replicas.reduce((sum, replica) => sum + replica.examples, 0);
    return {
      examples,
      value: replicas.map(({ replica }) => ({ replica, loss: 1, distance: 0 })),
      outputs: averager.outputs,
    };
  }),
});
