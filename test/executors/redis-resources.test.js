import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { memoryBlob } from "../../dist/executors/blob.js";
import { clusterStatus } from "../../dist/executors/redis/status.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { startProcess, until } from "../support/redis.js";
import { countRound, createGate, digestJob, hashOf, job, MB, runSlots, useCluster } from "./support/cluster.js";

const reusedBlob = (size) => memoryBlob(randomBytes(size), { reused: true });
const filesIn = (root) =>
  readdirSync(root, { recursive: true })
    .map((name) => join(root, name))
    .filter((path) => statSync(path).isFile());

describe("Redis executor's use of memory, disk and network", () => {
  const cluster = useCluster();

  it("moves blobs far larger than the budget, both ways, without exceeding it", async () => {
    const redis = await cluster.startRedis();
    await Promise.all([cluster.startWorker({ threads: 2 }), cluster.startWorker()]);
    const { executor } = await cluster.connect({ budgetBytes: 2 * MB });
    const sizes = [12, 0.7, 0.7, 0.7, 0.7, 6, 6, 6, 6];
    const blobs = sizes.map((size, i) => memoryBlob(randomBytes(Math.round(size * MB)), { reused: i === 0 }));
    let [isDone, peak] = [false, 0];
    const pending = Promise.all(blobs.map((data) => executor.run(job("reverse", null, { inputs: { data } }))));
    void pending.finally(() => (isDone = true));
    const stored = `local n = 0
      for _, key in ipairs(redis.call("KEYS", "*:blob:*")) do n = n + redis.call("STRLEN", key) end
      for _, key in ipairs(redis.call("KEYS", "*:inbox")) do
        for _, letter in ipairs(redis.call("LRANGE", key, 0, -1)) do n = n + #letter end
      end
      return n`;
    while (!isDone) peak = Math.max(peak, await redis.client.eval(stored, 0));
    assert.ok(peak > 0 && peak <= 2 * MB, `${peak} bytes were in Redis`);
    for (const [i, { outputs }] of (await pending).entries()) {
      assert.equal(hashOf(outputs.reversed), hashOf(Buffer.from(blobs[i].bytes).reverse()));
    }
  });

  it("uploads a round's state once and rows once, as Redis's own counters show", async () => {
    const redis = await cluster.startRedis();
    await Promise.all([cluster.startWorker(), cluster.startWorker()]);
    const { executor } = await cluster.connect();
    const rows = Array.from({ length: 10 }, () => reusedBlob(MB));
    for (let round = 0; round < 3; round++) {
      const state = memoryBlob(randomBytes(4 * MB));
      const partFor = (slots) => digestJob({ ...Object.fromEntries(slots.map((slot) => [slot, rows[slot]])), state });
      for (const { values } of await runSlots(executor, 10, partFor)) {
        assert.deepEqual(values[0].inFiles, [true, true, true, true, true, false]);
      }
    }
    assert.equal(executor.bytesExchanged, (10 + 3 * 2 * 4) * MB);
    const [received, sent] = await Promise.all(["input", "output"].map((way) => redis.info(`total_net_${way}_bytes`)));
    assert.equal(Math.floor(received / MB), 10 + 3 * 4);
    assert.equal(Math.floor(sent / MB), 10 + 3 * 2 * 4);
  });

  it("merges the outputs of a worker's threads before they travel", async () => {
    await cluster.startRedis();
    await cluster.startWorker({ threads: 2 });
    const { executor } = await cluster.connect();
    const partFor = (slots) => job("produce", { name: `slots ${slots}`, bytes: 3 });
    const results = await runSlots(executor, 4, partFor, { merge: { kind: "concat" } });
    assert.deepEqual(
      results.map(({ outputs }) => outputs),
      [{ "slots 0,1+slots 2,3": new Uint8Array(6).fill(1) }],
    );
  });

  it("keeps the cache within its size, even after a job that needs more", async () => {
    await cluster.startRedis();
    const cacheFolder = scratchFolder();
    await cluster.startWorker({ cacheFolder, cacheBytes: 2.5 * MB });
    const { executor } = await cluster.connect();
    const blobs = Array.from({ length: 6 }, () => reusedBlob(MB));
    for (const inputs of [{ ...blobs }, ...blobs.map((blob) => ({ blob }))]) {
      const expected = Object.values(inputs).map(({ bytes }) => hashOf(bytes));
      assert.deepEqual((await executor.run(digestJob(inputs))).value.hashes, expected);
      assert.equal(filesIn(cacheFolder).length, 2);
    }
  });

  it("hands a cache on to the next worker, which fetches again only what is damaged or gone", async () => {
    await cluster.startRedis();
    const cacheFolder = scratchFolder();
    const inputs = { kept: reusedBlob(MB), damaged: reusedBlob(5000) };
    const expected = Object.values(inputs).map(({ bytes }) => hashOf(bytes));
    const bytesFetched = async () => {
      const { executor } = await cluster.connect();
      assert.deepEqual((await executor.run(digestJob(inputs))).value.hashes, expected);
      return executor.bytesExchanged;
    };
    const first = await cluster.startWorker({ cacheFolder });
    assert.equal(await bytesFetched(), MB + 5000);
    await first.stop();
    const damaged = filesIn(cacheFolder).find((path) => basename(path) === expected[1]);
    writeFileSync(damaged, randomBytes(5000));
    await cluster.startWorker({ cacheFolder });
    assert.equal(await bytesFetched(), 5000);
    rmSync(cacheFolder, { recursive: true });
    assert.equal(await bytesFetched(), MB + 5000);
    await cluster.startWorker({ cacheFolder });
    assert.equal(readdirSync(cacheFolder).length, 2, "live workers do not share a folder");
  });

  it("fetches a cached file again that is damaged after it was checked, even under the job that reads it", async () => {
    cluster.setTimeout(2);
    await cluster.startRedis();
    const cacheFolder = scratchFolder();
    await cluster.startWorker({ cacheFolder });
    const { executor } = await cluster.connect();
    const bytes = Uint8Array.from({ length: 5000 }, (_, index) => index % 251);
    const inputs = { data: memoryBlob(bytes, { reused: true }) };
    const damage = (at) => writeFileSync(filesIn(cacheFolder)[0], bytes.with(at, 255));
    const slice = async (start, end, gate) =>
      (await executor.run(job("slice", { start, end, gate }, { inputs }))).value;
    await slice(0, 1);
    for (const [start, end, at] of [
      [0, 5000, 0],
      [1000, 1100, 1099],
      [1024, 2048, 1024],
      [4990, 5000, 4999],
    ]) {
      damage(at);
      assert.deepEqual(await slice(start, end), [...bytes.subarray(start, end)]);
    }
    const { gate, reached, open } = createGate();
    const pending = [slice(7, 8, gate), slice(7, 8), slice(7, 8)];
    await reached();
    damage(7);
    open();
    assert.deepEqual(await Promise.all(pending), [[7], [7], [7]]);
  });

  it("names the file that a worker's full disk has no room for", async function () {
    if (process.platform === "win32") return this.skip();
    const { url } = await cluster.startRedis();
    const options = { url, prefix: "headstart", threads: 1, cacheFolder: scratchFolder(), cacheBytes: MB };
    const command = [
      process.execPath,
      join(projectRoot, "test/executors/support/worker-process.js"),
      JSON.stringify(options),
    ];
    cluster.defer(startProcess("sh", ["-c", 'ulimit -f 1; exec "$@"', "sh", ...command]).kill);
    const { executor } = await cluster.connect();
    await assert.rejects(executor.run(digestJob({ rows: reusedBlob(5000) })), /Cannot write .*worker-.*ulimit -f/);
  });

  it("serves two runs at once without mixing their memory, and leaves nothing behind", async () => {
    const redis = await cluster.startRedis();
    const worker = await cluster.startWorker();
    const runs = await Promise.all([cluster.connect(), cluster.connect()]);
    const inputs = { rows: reusedBlob(2 * MB), state: memoryBlob(randomBytes(MB)) };
    for (const count of [1, 2]) {
      const results = await Promise.all(runs.map(({ executor }) => countRound(executor, 1, {}, { inputs })));
      assert.deepEqual(
        results.map(([value]) => value.count),
        [count, count],
      );
    }
    await Promise.all(runs.map(({ executor }) => executor.close()));
    assert.deepEqual(await redis.client.keys("*:run*"), []);
    await worker.stop();
    assert.deepEqual(await redis.leftovers(), []);
  });

  it("lends threads to its own run only", async () => {
    const redis = await cluster.startRedis();
    const lender = await cluster.connect({ lendThreads: 2 });
    const other = await cluster.connect();
    assert.deepEqual([lender.executor.threads, other.executor.threads], [2, 0]);
    assert.deepEqual(lender.notices("waiting-for-workers"), []);
    await lender.executor.run(digestJob({ rows: reusedBlob(MB) }));
    await Promise.all([lender.executor.close(), other.executor.close()]);
    assert.deepEqual(await redis.leftovers(), []);
  });

  it("shrinks its budget to fit a small Redis", async () => {
    await cluster.startRedis(["--maxmemory", "16mb"]);
    await cluster.startWorker();
    const { executor, notices } = await cluster.connect();
    const { outputs } = await executor.run(
      job("reverse", null, { inputs: { data: memoryBlob(randomBytes(24 * MB)) } }),
    );
    assert.equal(outputs.reversed.length, 24 * MB);
    assert.equal(notices("redis-budget").length, 1);
  });

  it("says that Redis is full, at the start or later, and its workers outlive that", async () => {
    const redis = await cluster.startRedis();
    await cluster.startWorker();
    const { executor } = await cluster.connect();
    await redis.client.config("SET", "maxmemory", "1");
    const full = /Redis at .* is full.*--redis-budget/;
    await assert.rejects(executor.run(digestJob({ rows: reusedBlob(MB) })), full);
    await assert.rejects(cluster.connect(), full);
    await assert.rejects(cluster.startWorker(), full);
    await redis.client.config("SET", "maxmemory", "0");
    assert.equal((await (await cluster.connect()).executor.run(job("echo", 1))).value, 1);
  });

  it("shows workers, runs and the depth of the queue", async () => {
    cluster.setTimeout(2);
    const { url } = await cluster.startRedis();
    const status = () => clusterStatus({ url, prefix: "headstart" });
    assert.deepEqual(await status(), { workers: [], runs: [], queued: 0 });
    await cluster.startWorker({ name: "attic" });
    const [{ executor }, { gate, open }] = [await cluster.connect(), createGate()];
    cluster.defer(open);
    const pending = Promise.all(Array.from({ length: 8 }, () => executor.run(job("count", { gate }))));
    await until(async () => (await status()).queued === 7 && (await status()).workers[0].running === 1);
    const { workers, runs } = await status();
    assert.deepEqual([workers.length, workers[0].name, workers[0].state, workers[0].threads], [1, "attic", "busy", 1]);
    assert.deepEqual([runs.length, runs[0].pid, runs[0].waiting + runs[0].running], [1, process.pid, 8]);
    open();
    await pending;
  });
});
