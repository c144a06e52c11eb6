import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { scale } from "../../dist/index.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { clusters, storeOf } from "../support/jobs.js";

const timingsIn = (name, content) => ({ timings: join(writeTree(scratchFolder(), { [name]: content }), name) });

describe("scale", () => {
  it("times worker counts, fits only those within the cores, and compares every strategy", async () => {
    const out = join(scratchFolder(), "scale.html");
    const study = await scale(await storeOf(clusters({ rows: 600 })), {
      workers: 3,
      trialSeconds: 0.05,
      epochs: 3,
      batchSize: 4,
      out,
    });
    const counts = [1, 2, 3].map((workers) => [workers, workers <= availableParallelism()]);
    assert.deepEqual(
      study.points.map(({ workers, isFitted }) => [workers, isFitted]),
      counts,
    );
    // 420 training rows on 8 replicas are 14 steps an epoch, so 3 rounds.
    const syncs = Object.fromEntries(study.strategies.map(({ strategy, syncs }) => [strategy, syncs]));
    assert.deepEqual([syncs.periodic, syncs.gradient, syncs.once], [9, 42, 1]);
    assert.ok(syncs.dynamic < 9 && existsSync(out));
  });

  it("reads seconds, rates or speedups, as a table or JSON", async () => {
    const files = [
      timingsIn("a.csv", "\uFEFFMy cluster\nNodes;Seconds\n4;30,0\n1;90\n2;50\n2;70\n"),
      timingsIn("b.tsv", "workers\texamplesPerSecond\n1\t200\n2\t300\n4\t600\n"),
      timingsIn("c.json", JSON.stringify([1, 1.5, 3].map((speedup, i) => ({ workers: 2 ** i, speedup })))),
    ];
    for (const options of files)
      assert.deepEqual(
        (await scale(undefined, options)).points.map(({ speedup }) => speedup),
        [1, 1.5, 3],
      );
  });

  it("names the line of a timing that it cannot be sure of", async () => {
    await assert.rejects(
      scale(undefined, timingsIn("a.csv", 'workers,seconds\n1,"1,234"\n2,700\n')),
      /a\.csv, line 2: seconds is "1,234"/,
    );
    await assert.rejects(scale(undefined, timingsIn("a.csv", "workers,seconds\n1,5\n")), /only one worker count/);
    await assert.rejects(scale(undefined), /Name a store/);
  });
});
