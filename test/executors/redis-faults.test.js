import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { memoryBlob } from "../../dist/executors/blob.js";
import { scratchFolder } from "../support/folders.js";
import { until } from "../support/redis.js";
import { countJob, createGate, digestJob, hashOf, job, MB, startScript, useCluster } from "./support/cluster.js";

describe("Redis executor under faults", () => {
  const cluster = useCluster();
  beforeEach(() => cluster.startRedis());

  async function twoWorkers() {
    const [a, b] = await Promise.all([cluster.spawnWorker("a"), cluster.spawnWorker("b")]);
    const run = await cluster.connect();
    await until(() => run.executor.threads === 2);
    const round = (params, rest) => Promise.all([0, 1].map((slot) => run.executor.run(countJob(slot, params, rest))));
    const homes = (await round()).map(({ value }) => value.worker);
    return { ...run, a, b, round, slotOfA: homes.indexOf("a") };
  }

  it("waits for a worker, saying how to start one", async () => {
    const { executor, notices } = await cluster.connect({ prefix: "lab" });
    assert.equal(executor.threads, 0);
    const command = `headstart worker --redis ${cluster.redis.url} --redis-prefix lab`;
    assert.ok(notices("waiting-for-workers")[0].message.endsWith(command));
    const pending = [executor.run(job("echo", 1)), executor.run(countJob(5))];
    await cluster.startWorker({ prefix: "lab" });
    await Promise.all(pending);
    assert.equal(notices("waiting-for-workers").length, 1);
  });

  it("gives a new worker its share of the slots, but not in the middle of their work", async () => {
    await cluster.startWorker();
    const { executor } = await cluster.connect();
    const round = async (continues) => {
      const results = await Promise.all([0, 1, 2, 3].map((slot) => executor.run(countJob(slot, {}, { continues }))));
      return results.map(({ value }) => value.count).sort();
    };
    await round(false);
    await cluster.startWorker();
    await until(() => executor.threads === 2);
    assert.deepEqual(await round(true), [2, 2, 2, 2]);
    assert.deepEqual(await round(false), [1, 1, 3, 3]);
    assert.deepEqual(await round(false), [2, 2, 4, 4]);
  });

  it("moves a frozen worker's job, ignores its late result, and takes the worker back", async () => {
    cluster.setTimeout(1);
    const { executor, monitor, states, a, slotOfA } = await twoWorkers();
    const { gate, reached, open } = createGate();
    const pending = executor.run(countJob(slotOfA, { gate }, { continues: true }));
    await reached();
    a.signal("SIGSTOP");
    open();
    const { value } = await pending;
    assert.deepEqual([value.worker, value.count], ["b", 1]);
    assert.equal(monitor.ofType("retry")[0].worker, "a");
    await until(() => states("a").includes("lost"));
    a.signal("SIGCONT");
    await until(() => states("a").at(-1) !== "lost");
    const next = await executor.run(countJob(slotOfA, {}, { continues: true }));
    assert.deepEqual([next.value.worker, next.value.count], ["b", 2]);
  });

  it("moves the share of a very slow worker", async () => {
    cluster.setTimeout(1);
    const { round, notices } = await twoWorkers();
    await until(async () => (await round({ ms: { a: 400, b: 1 } })).every(({ value }) => value.worker === "b"));
    assert.match(notices("slow-worker")[0].message, /^Worker a /);
  });

  it("moves a job from a thread that hangs", async () => {
    cluster.setTimeout(1);
    const { round } = await twoWorkers();
    const results = await round({ ms: { a: 600_000 } }, { continues: true });
    assert.ok(results.every(({ value }) => value.worker === "b"));
  });

  it("lets a step outlast every timeout, and survives a blocked coordinator", async () => {
    cluster.setTimeout(0.8);
    await cluster.spawnWorker("a");
    const { executor, monitor } = await cluster.connect();
    const pending = executor.run(countJob(0, { ms: 4500 }));
    await sleep(100);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200);
    await sleep(2900);
    assert.equal((await cluster.redis.client.keys("*:lock")).length, 1);
    assert.equal((await pending).value.count, 1);
    assert.deepEqual(monitor.ofType("retry"), []);
  });

  it("drains a worker on SIGTERM: its job ends there, and the next goes elsewhere", async () => {
    const { executor, monitor, states, a, slotOfA } = await twoWorkers();
    const { gate, reached, open } = createGate();
    const pending = executor.run(countJob(slotOfA, { gate }));
    await reached();
    a.signal("SIGTERM");
    await until(() => executor.threads === 1);
    open();
    assert.equal((await pending).value.worker, "a");
    assert.equal((await executor.run(countJob(slotOfA, {}, { continues: true }))).value.worker, "b");
    assert.equal(await a.exited, 0);
    await until(() => states("a").includes("left"));
    assert.deepEqual(monitor.ofType("retry"), []);
  });

  it("works around a worker that fails, and names the worker when all do", async () => {
    const { executor, notices, slotOfA } = await twoWorkers();
    const result = await executor.run(job("fail", { message: "disk full", only: "a" }, { slot: slotOfA }));
    assert.equal(result.value.worker, "b");
    assert.match(notices("failing-worker")[0].message, /^Worker a /);
    await assert.rejects(executor.run(job("fail", { message: "disk full" })), /every worker.* On [ab]: disk full/);
  });

  const interruptions = {
    "Redis restarts empty": () => cluster.redis.stop().then(() => cluster.redis.start()),
    "Redis is flushed": () => cluster.redis.client.flushall(),
    "every connection is cut": () => cluster.redis.client.client("KILL", "TYPE", "normal"),
  };
  for (const [name, interrupt] of Object.entries(interruptions)) {
    it(`finishes transfers that are under way when ${name}`, async () => {
      cluster.setTimeout(2);
      await cluster.startWorker();
      const { executor, monitor } = await cluster.connect({ budgetBytes: MB });
      await executor.run(countJob(0));
      const data = Array.from({ length: 12 }, () => randomBytes(MB));
      const jobs = data.map((bytes, i) =>
        job("reverse", null, { inputs: { data: memoryBlob(bytes, { reused: i % 2 === 0 }) } }),
      );
      const pending = jobs.map((one) => executor.run(one));
      await pending[0];
      await interrupt();
      for (const [i, { outputs }] of (await Promise.all(pending)).entries()) {
        assert.equal(hashOf(outputs.reversed), hashOf(Buffer.from(data[i]).reverse()));
      }
      assert.ok(monitor.ofType("retry").length > 0);
      await executor.close();
      await until(async () => (await cluster.redis.keys()).length === 2, "only the worker's presence to remain");
    });
  }

  it("sends a blob again that was damaged in Redis, and a job that vanished from it", async () => {
    cluster.setTimeout(1);
    const worker = await cluster.spawnWorker("a");
    const { executor } = await cluster.connect();
    const { client } = cluster.redis;
    const bytes = randomBytes(5000);
    for (const [pattern, damage] of [
      ["*:blob:*", (key) => client.setrange(key, 9, "damage")],
      ["*:wait", (key) => client.del(key)],
    ]) {
      worker.signal("SIGSTOP");
      const pending = executor.run(digestJob({ state: memoryBlob(bytes) }));
      await damage(await until(async () => (await client.keys(pattern))[0]));
      worker.signal("SIGCONT");
      assert.deepEqual((await pending).value.hashes, [hashOf(bytes)]);
    }
  });

  it("has workers that outlast a long outage of Redis, and that can be stopped during one", async () => {
    const { a, round } = await twoWorkers();
    await cluster.redis.stop();
    const pending = round();
    // Long enough for BullMQ to give up on its blocking read and reset that connection.
    await sleep(3500);
    a.signal("SIGTERM");
    await until(() => a.hasExited);
    assert.deepEqual([await a.exited, a.stderr], [0, []]);
    await cluster.redis.start();
    assert.ok((await pending).every(({ value }) => value.worker === "b"));
  });

  it("gives up on a Redis that stays away", async () => {
    cluster.setTimeout(0.1);
    const { executor, notices } = await cluster.connect();
    await cluster.redis.stop();
    await assert.rejects(executor.run(job("echo", 1)), /Redis at redis:\/\/127.0.0.1:\d+ has not answered/);
    assert.ok(notices("redis-lost").length > 0);
  });

  it("lets everything of a dead coordinator expire, in Redis and in the worker, and of a dead worker too", async () => {
    cluster.setTimeout(0.5);
    const [{ gate, reached, open }, released] = [createGate(), join(scratchFolder(), "released")];
    const worker = await cluster.spawnWorker("a");
    const coordinator = startScript("coordinator-process.js", [cluster.redis.url, JSON.stringify({ gate, released })]);
    cluster.defer(coordinator.kill);
    await reached();
    await coordinator.kill();
    const keys = await cluster.redis.keys();
    assert.ok(keys.some((key) => key.includes(":blob:")) && keys.some((key) => key.endsWith(":active")));
    for (const key of keys) assert.notEqual(await cluster.redis.client.pttl(key), -1, `${key} would stay for ever`);
    open();
    await until(() => existsSync(released));
    await worker.kill();
    await until(async () => (await cluster.redis.keys()).length === 0);
  });
});
