// The search for near-copies, as jobs.
import * as z from "zod";
import { likeness } from "../../data/splits/likeness.js";
import type { Comparer, Pair } from "../../data/splits/link-copies.js";
import { Neighbours, searchTree, treesFor } from "../../engine/neighbours/sketches.js";
import { memoryBlob } from "../../executors/blob.js";
import type { Executor } from "../../executors/executor.js";
import { inOrder } from "../../executors/in-order.js";
import type { JobHandler } from "../../executors/job-handler.js";
import { bytesOf } from "../../io/bytes.js";

const TITLE = "find near-copies";
const PAIRS_PER_JOB = 16;
const count = z.int().min(0);

export const neighboursJob: JobHandler = (raw, job) => {
  const { members, tree } = z.strictObject({ members: count, tree: count }).parse(raw);
  const { buffer, byteOffset, length } = job.reader.read(job.input("sketches"));
  const { rows, distances } = searchTree(new Int8Array(buffer, byteOffset, length), members, tree).lists;
  return Promise.resolve({ value: null, outputs: { rows: bytesOf(rows), distances: bytesOf(distances) } });
};

const pairsSchema = z.strictObject({
  pictures: count.min(1),
  pairs: z.array(z.tuple([count, count, z.enum(["moved", "turned"])])),
});

export const likenessJob: JobHandler = (raw, job) => {
  const { pictures, pairs } = pairsSchema.parse(raw);
  const all = new Float32Array(new Uint8Array(job.reader.read(job.input("details"))).buffer);
  const detail = (at: number) => all.subarray((at * all.length) / pictures, ((at + 1) * all.length) / pictures);
  const value = pairs.map(([one, other, search]) => likeness(detail(one), detail(other), search));
  return Promise.resolve({ value, outputs: {} });
};

export function comparerOn(executor: Executor, forPictures = executor): Comparer {
  async function compare(some: Pair[]): Promise<number[]> {
    const details = [...new Set(some.flatMap(([one, other]) => [one, other]))];
    const pairs = some.map(([one, other, search]) => [details.indexOf(one), details.indexOf(other), search]);
    const inputs = { details: memoryBlob(Buffer.concat(details.map(bytesOf))) };
    const params = { pictures: details.length, pairs };
    const { value } = await forPictures.run({ kind: "likeness", title: TITLE, params, inputs, examples: some.length });
    return z.array(z.number()).length(some.length).parse(value);
  }

  return {
    get atOnce() {
      return 4 * PAIRS_PER_JOB * Math.max(1, forPictures.threads);
    },

    async neighbours(sketches, members) {
      const [nearest, inputs] = [new Neighbours(sketches), { sketches: memoryBlob(sketches, { reused: true }) }];
      const search = (tree: number) =>
        executor.run({ kind: "neighbours", title: TITLE, params: { members, tree }, inputs, examples: nearest.count });
      for await (const { outputs } of inOrder(executor, new Array(treesFor(members)).keys(), search))
        nearest.merge({
          rows: new Int32Array(outputs.rows!.buffer),
          distances: new Int32Array(outputs.distances!.buffer),
        });
      return nearest;
    },

    async likenesses(pairs) {
      const jobs = Array.from({ length: Math.ceil(pairs.length / PAIRS_PER_JOB) }, (_, job) =>
        compare(pairs.slice(job * PAIRS_PER_JOB, (job + 1) * PAIRS_PER_JOB)),
      );
      return (await Promise.all(jobs)).flat();
    },
  };
}
