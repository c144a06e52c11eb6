import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { featurize, train } from "../../dist/index.js";
import { assertClose } from "../support/assertions.js";
import { scratchFolder } from "../support/folders.js";
import { requireRedis, resultOf, startHeadstart, startRedis, startWorker, until } from "../support/redis.js";
import { smallStore } from "./small-store.js";

const SETTINGS = { replicas: 4, epochs: 2, batchSize: 8, averagingFrequency: 2, search: false };

describe("a cluster of two worker processes", () => {
  let redis, store;
  let workers = [];
  const newFolder = () => join(scratchFolder(), "out");
  const onThreads = (settings) => train(store, { ...SETTINGS, ...settings, workers: 1, out: newFolder() });
  const onCluster = (settings) => train(store, { ...SETTINGS, ...settings, redis: redis.url, out: newFolder() });

  before(async function () {
    requireRedis(this);
    redis = await startRedis();
    workers = await Promise.all(
      ["a", "b"].map((name) => startWorker(redis.url, name, scratchFolder(), name === "b" ? ["--workers", 3] : [])),
    );
    store = await smallStore(scratchFolder(), { dimension: 1024, classes: 40 });
  });
  after(() => Promise.all([...workers.map(({ kill }) => kill()), redis?.stop()]));

  for (const settings of [
    ...["periodic", "dynamic", "once"].map((strategy) => ({ strategy })),
    { strategy: "gradient", averagingFrequency: undefined },
    { search: true, whiten: 8 },
    { replicas: 13 },
    { replicas: 13, transfer: "float16", strategy: "dynamic" },
    { transfer: "float16", outerMomentum: 0.5 },
  ]) {
    it(`gives the weights of local threads with ${JSON.stringify(settings)}`, async () => {
      assert.equal((await onCluster(settings)).weightsSha256, (await onThreads(settings)).weightsSha256);
    });
  }

  it("serves two runs at once, one of which lends a thread, and keeps nothing of them", async () => {
    const results = await Promise.all([onCluster({ seed: 2 }), onCluster({ seed: 3, workers: 1 })]);
    assert.equal(results[0].weightsSha256, (await onThreads({ seed: 2 })).weightsSha256);
    assert.equal(results[1].weightsSha256, (await onThreads({ seed: 3 })).weightsSha256);
    await until(async () => (await redis.client.keys("*:run*")).length === 0, "the runs' keys to go", 10_000);
  });

  it("reports the bytes that Redis counts, and dynamic averaging saves most of them", async () => {
    const sentFor = async (strategy) => {
      const before = await redis.info("total_net_output_bytes");
      const { training } = await onCluster({ strategy, epochs: 8 });
      const sent = (await redis.info("total_net_output_bytes")) - before;
      // Redis also counts the jobs themselves, and the rows and weights of the final scoring.
      assertClose(training.bytesExchanged / sent, 0.9, 0.1, `${strategy}: reported over counted`);
      return sent;
    };
    assert.ok((await sentFor("dynamic")) < (await sentFor("periodic")) / 3);
  });

  it("featurizes images that its workers cannot see into the same store, and names an unreadable one", async () => {
    const images = scratchFolder();
    for (const label of ["fog", "snow"]) {
      mkdirSync(join(images, label));
      for (let i = 0; i < 3; i++) {
        const noise = sharp(randomBytes(40 * 40 * 3), { raw: { width: 40, height: 40, channels: 3 } });
        await noise.toFile(join(images, label, `${i}.png`));
      }
    }
    writeFileSync(join(images, "fog", "broken.jpg"), "not an image");
    const shardsFrom = async (where) => {
      const out = newFolder();
      const { computed, skipped } = await featurize(images, { backbone: "bundled", out, ...where });
      assert.deepEqual([computed, skipped.length], [6, 1]);
      const shards = readdirSync(out).filter((name) => name.endsWith(".npy"));
      assert.ok(shards.length > 0);
      return shards.map((name) => readFileSync(join(out, name)));
    };
    assert.deepEqual(await shardsFrom({ redis: redis.url }), await shardsFrom({ workers: 1 }));
  });

  it("is listed by headstart status", async () => {
    const {
      workers: listed,
      runs,
      queued,
    } = await resultOf(startHeadstart(["status", "--redis", redis.url, "--json"]));
    assert.deepEqual([listed.map(({ name }) => name), runs, queued], [["a", "b"], [], 0]);
  });
});
