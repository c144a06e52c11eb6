import assert from "node:assert/strict";
import { join } from "node:path";
import { featurize, run, train } from "../../dist/index.js";
import { useCluster } from "../executors/support/cluster.js";
import { scratchFolder } from "../support/folders.js";
import { TINY } from "../support/life.js";
import { startWorker } from "../support/redis.js";
import { discs, eventsFile, newFolder, parts, SCENE, stripes, swatches, tints } from "./support/data.js";

const NETWORKS = {
  CNN: [stripes, { network: "cnn", imageSize: 8 }, { batchSize: 6, flip: true, shift: 1 }],
  segmenter: [
    discs,
    { task: "segment", backbone: "bundled", imageSize: 96, ignoreLabel: SCENE.ignored },
    { batchSize: 2 },
  ],
  tagger: [tints, (root) => ({ ...TINY, task: "multilabel", labels: join(root, "lists.csv") }), { batchSize: 6 }],
  regressor: [() => swatches("path,weight", (red) => red, 60), { ...TINY, task: "regress" }, { batchSize: 6 }],
  forecaster: [eventsFile, { task: "forecast" }, { batchSize: 5 }],
};

describe("each network on a cluster", () => {
  const cluster = useCluster();

  for (const [name, [makeData, reading, training]] of Object.entries(NETWORKS)) {
    it(`gives the ${name} the weights of one local thread, though a worker is killed`, async () => {
      const store = newFolder();
      const data = await makeData();
      await featurize(data, { ...(typeof reading === "function" ? reading(data) : reading), workers: 1, out: store });
      const settings = { ...training, replicas: 2, epochs: 3, averagingFrequency: 1 };
      const local = await train(store, { ...settings, workers: 1, out: newFolder() });

      cluster.setTimeout(1.5);
      const { url } = await cluster.startRedis();
      const workers = await Promise.all(["a", "b"].map((worker) => startWorker(url, worker, scratchFolder())));
      for (const worker of workers) cluster.defer(worker.kill);
      const lost = [];
      const onProgress = (event) => {
        if (event.type === "round" && event.round === 4) workers[0].signal("SIGKILL");
        if (event.type === "worker" && event.state === "lost") lost.push(event.worker);
      };
      const remote = await train(store, { ...settings, redis: url, out: newFolder(), onProgress });
      assert.ok(lost.includes("a"));
      assert.equal(remote.weightsSha256, local.weightsSha256);
    });
  }

  it("gives a detector of anomalies the bank, threshold and scores of one local thread", async () => {
    const [data, options] = [await parts(), { task: "anomaly", backbone: "bundled", imageSize: 96 }];
    const local = await run(data, { ...options, workers: 1, out: newFolder() });
    const { url } = await cluster.startRedis();
    cluster.defer((await startWorker(url, "a", scratchFolder())).kill);
    const remote = await run(data, { ...options, redis: url, out: newFolder() });
    assert.deepEqual([remote.weightsSha256, remote.splits], [local.weightsSha256, local.splits]);
  });
});
