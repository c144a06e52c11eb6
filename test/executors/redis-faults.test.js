import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { memoryBlob } from "../../dist/executors/blob.js";
import { scratchFolder } from "../support/folders.js";
import { until } from "../support/redis.js";
import {
  countRound,
  createGate,
  digestJob,
  hashOf,
  job,
  MB,
  runSlots,
  SERVERS,
  startScript,
  useCluster,
} from "./support/cluster.js";

for (const [name, start] of Object.entries(SERVERS))
  describe(`Redis executor under faults, on ${name}`, () => faultTests(start));

function faultTests(start) {
  const cluster = useCluster(start);
  beforeEach(() => cluster.startRedis());

  async function twoWorkers() {
    const [a, b] = await Promise.all([cluster.spawnWorker("a"), cluster.spawnWorker("b")]);
    const run = await cluster.connect();
    await until(() => run.executor.threads === 2);
    const round = (params, rest) => countRound(run.executor, 2, params, rest);
    const slots = [(await round()).findIndex(({ worker }) => worker === "a")];
    const stepOfA = async (params) => (await round(params, { slots, continues: true }))[0];
    return { ...run, a, b, round, slots, stepOfA };
  }

  it("waits for a worker, saying how to start one", async () => {
    const { executor, notices } = await cluster.connect({ prefix: "lab" });
    assert.equal(executor.threads, 0);
    const command = `headstart worker --redis ${cluster.redis.url} --redis-prefix lab`;
    assert.ok(notices("waiting-for-workers")[0].message.endsWith(command));
    const pending = [executor.run(job("echo", 1)), countRound(executor, 2), executor.connectedThreads()];
    await cluster.startWorker({ prefix: "lab", threads: 2 });
    assert.equal((await Promise.all(pending))[2], 2);
    assert.equal(notices("waiting-for-workers").length, 1);
  });

  it("gives a new worker its share of the slots, but not in the middle of their work", async () => {
    await cluster.startWorker();
    const { executor } = await cluster.connect();
    const round = async (continues) =>
      (await countRound(executor, 4, {}, { continues })).map(({ count }) => count).sort();
    await round(false);
    await cluster.startWorker();
    await until(() => executor.threads === 2);
    assert.deepEqual(await round(true), [2, 2, 2, 2]);
    assert.deepEqual(await round(false), [1, 1, 3, 3]);
    assert.deepEqual(await round(false), [2, 2, 4, 4]);
  });

  it("moves a frozen worker's job, ignores its late result, and takes the worker back", async () => {
    cluster.setTimeout(1);
    const { monitor, states, a, round, stepOfA } = await twoWorkers();
    const { gate, reached, open } = createGate();
    const pending = stepOfA({ gate });
    await reached();
    a.signal("SIGSTOP");
    open();
    const { worker, count } = await pending;
    assert.deepEqual([worker, count], ["b", 1]);
    assert.equal(monitor.ofType("retry")[0].worker, "a");
    assert.ok(states("a").includes("lost"));
    a.signal("SIGCONT");
    await until(() => states("a").at(-1) !== "lost");
    const next = await stepOfA();
    assert.deepEqual([next.worker, next.count], ["b", 2]);
    assert.deepEqual((await round()).map((value) => value.worker).sort(), ["a", "b"]);
  });

  it("moves the share of a very slow worker", async () => {
    cluster.setTimeout(1);
    const { round, notices } = await twoWorkers();
    await until(async () => (await round({ ms: { a: 400, b: 1 } })).every(({ worker }) => worker === "b"));
    assert.match(notices("slow-worker")[0].message, /^Worker a /);
  });

  it("moves a round from a thread that hangs", async () => {
    cluster.setTimeout(1);
    const { round } = await twoWorkers();
    const values = await round({ ms: { a: 600_000 } }, { continues: true });
    assert.deepEqual(
      values.map(({ worker }) => worker),
      ["b", "b"],
    );
  });

  // BullMQ cannot do this: the worker's heartbeat goes on renewing the job's lock.
  it("moves a job of the shared queue from a thread that hangs", async () => {
    cluster.setTimeout(1);
    const { executor, notices } = await twoWorkers();
    const jobs = Array.from({ length: 6 }, () => executor.run(job("count", { ms: { a: 600_000, b: 50 } })));
    assert.ok((await Promise.all(jobs)).every(({ value }) => value[0].worker === "b"));
    assert.equal(notices("slow-worker").length, 1);
  });

  it("lets a step outlast every timeout, and survives a blocked coordinator", async () => {
    cluster.setTimeout(0.8);
    await cluster.spawnWorker("a");
    const { executor, monitor } = await cluster.connect();
    const pending = countRound(executor, 1, { ms: 4500 });
    await sleep(100);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200);
    await sleep(2900);
    assert.equal((await cluster.redis.client.keys("*:lock")).length, 1);
    assert.equal((await pending)[0].count, 1);
    assert.deepEqual(monitor.ofType("retry"), []);
  });

  it("goes on after a pause of the coordinator and the worker that outlasts their sockets' timeout", async () => {
    cluster.setTimeout(1);
    const worker = await cluster.spawnWorker("a");
    const { executor } = await cluster.connect();
    const work = () => Promise.all([countRound(executor, 1), executor.run(job("echo", 7))]);
    await work();
    await sleep(100);
    worker.signal("SIGSTOP");
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10_500);
    worker.signal("SIGCONT");
    assert.equal((await work())[1].value, 7);
    // A worker whose waiting connections had died would still find jobs, but only every few seconds.
    const waiting = async () => (await cluster.redis.client.client("LIST")).match(/cmd=bzpopmin/g)?.length;
    await until(async () => (await waiting()) === 2, "the worker to wait on both of its queues", 10_000);
  });

  it("drains a worker on SIGTERM: its job ends there, and the next goes elsewhere", async () => {
    const { executor, monitor, states, a, stepOfA } = await twoWorkers();
    const { gate, reached, open } = createGate();
    const pending = stepOfA({ gate });
    await reached();
    a.signal("SIGTERM");
    await until(() => executor.threads === 1);
    open();
    assert.equal((await pending).worker, "a");
    assert.equal((await stepOfA()).worker, "b");
    assert.equal(await a.exited, 0);
    await until(() => states("a").includes("left"));
    assert.deepEqual(monitor.ofType("retry"), []);
  });

  it("works around a worker that fails, and names the worker when all do", async () => {
    const { executor, notices, slots } = await twoWorkers();
    const failing = (only) => runSlots(executor, 2, () => job("fail", { message: "disk full", only }), { slots });
    assert.deepEqual((await failing("a"))[0].values, [{ worker: "b" }]);
    assert.match(notices("failing-worker")[0].message, /^Worker a /);
    await assert.rejects(failing(), /every worker.* On [ab]: disk full/);
    await assert.rejects(executor.run(job("fail", { message: "disk full" })), /every worker.* On [ab]: disk full/);
  });

  it("ends the command when a job has been cut off 12 times", async () => {
    cluster.setTimeout(0.3);
    await cluster.startWorker();
    const { executor, monitor } = await cluster.connect();
    const [{ client }, { gate, open }] = [cluster.redis, createGate()];
    cluster.defer(open);
    const flushing = setInterval(() => void client.flushall(), 50);
    cluster.defer(() => clearInterval(flushing));
    await assert.rejects(countRound(executor, 1, { gate }), /"round" was cut off 12 times.*enough memory/);
    assert.equal(monitor.ofType("retry").length, 11);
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
      const { executor } = await cluster.connect({ budgetBytes: MB });
      const data = Array.from({ length: 12 }, () => randomBytes(MB));
      const jobs = data.map((bytes, i) =>
        job("reverse", null, { inputs: { data: memoryBlob(bytes, { reused: i % 2 === 0 }) } }),
      );
      const pending = jobs.map((one) => executor.run(one));
      let finished = 0;
      await Promise.race(pending.map((result) => result.then(() => finished++)));
      assert.ok(finished < 6);
      await interrupt();
      for (const [i, { outputs }] of (await Promise.all(pending)).entries()) {
        assert.equal(hashOf(outputs.reversed), hashOf(Buffer.from(data[i]).reverse()));
      }
      await executor.close();
      await until(async () => (await cluster.redis.client.keys("*:run*")).length === 0, "the run's keys to go");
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
    assert.ok((await pending).every(({ worker }) => worker === "b"));
  });

  it("gives up on a Redis that stays away", async () => {
    cluster.setTimeout(0.1);
    const { executor, notices } = await cluster.connect();
    await cluster.redis.stop();
    await assert.rejects(executor.run(job("echo", 1)), /Redis at redis:\/\/127.0.0.1:\d+ has not answered/);
    assert.ok(notices("redis-lost").length > 0);
  });

  it("clears away all of a dead coordinator, in Redis and in the worker, and of a dead worker too", async () => {
    cluster.setTimeout(0.5);
    const [{ gate, reached, open }, released] = [createGate(), join(scratchFolder(), "released")];
    const worker = await cluster.spawnWorker("a");
    const coordinator = startScript("coordinator-process.js", [cluster.redis.url, JSON.stringify({ gate, released })]);
    cluster.defer(coordinator.kill);
    await reached();
    await coordinator.kill();
    assert.ok((await cluster.redis.keys()).some((key) => key.includes(":blob:")));
    assert.ok((await cluster.queue().getWaitingCount()) > 40);
    open();
    await until(() => existsSync(released));
    await worker.kill();
    await until(async () => (await cluster.redis.client.keys("*:worker:*")).length === 0);
    await (await cluster.startWorker()).stop();
    await until(async () => (await cluster.redis.leftovers()).length === 0, "only the empty shared queue to remain");
  });
}
