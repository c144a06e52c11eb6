// The cluster as an operator sees it, through BullMQ's own API.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { QueueEvents } from "bullmq";
import { memoryBlob } from "../../dist/executors/blob.js";
import { until } from "../support/redis.js";
import { countRound, createGate, digestJob, job, MB, useCluster } from "./support/cluster.js";

describe("the shared queue", () => {
  const cluster = useCluster();
  beforeEach(() => cluster.startRedis());

  function eventsOf(...names) {
    const [seen, options] = [
      [],
      { connection: { host: "127.0.0.1", port: cluster.redis.port }, prefix: "headstart:queue" },
    ];
    const events = new QueueEvents("jobs", { ...options, lastEventId: "0" });
    cluster.defer(() => events.close());
    for (const name of names) events.on(name, (fields) => seen.push({ name, ...fields }));
    return seen;
  }

  it("shows a run's whole backlog while no worker is there, and none once the run has ended", async () => {
    const [{ executor }, queue] = [await cluster.connect(), cluster.queue()];
    executor.expect("featurize images", 300);
    const pending = executor.run(job("echo", 1, { title: "featurize images" }));
    await until(async () => (await queue.getWaitingCount()) === 301);
    assert.deepEqual(new Set((await queue.getWaiting()).map(({ name }) => name)), new Set(["featurize images"]));
    executor.expect("featurize images", 100);
    await until(async () => (await queue.getWaitingCount()) === 101);
    await Promise.all([assert.rejects(pending, /stopped/), executor.close()]);
    assert.deepEqual(await cluster.redis.leftovers(), []);
  });

  it("shows a job while training waits for its first worker", async () => {
    const [{ executor }, queue] = [await cluster.connect(), cluster.queue()];
    const pending = countRound(executor, 4);
    await until(async () => (await queue.getWaitingCount()) === 1);
    await cluster.startWorker();
    await pending;
    await until(async () => (await queue.getJobCountByTypes("waiting", "active")) === 0);
  });

  it("lets short work of one run pass the backlog of another", async () => {
    const [long, short] = await Promise.all([cluster.connect(), cluster.connect()]);
    const order = [];
    long.executor.expect("count", 5);
    const pending = Array.from({ length: 5 }, () =>
      long.executor.run(job("count", { ms: 20 })).then(() => order.push("long")),
    );
    await until(async () => (await cluster.queue().getWaitingCount()) === 10);
    pending.push(short.executor.run(job("echo", 1)).then(() => order.push("short")));
    await until(async () => (await cluster.queue().getWaitingCount()) === 11);
    await cluster.startWorker();
    await Promise.all(pending);
    assert.ok(order.indexOf("short") < 2, String(order));
  });

  it("has an active job's progress, and a finished one's result", async () => {
    await cluster.startWorker({ name: "attic" });
    const [{ executor }, { gate, reached, open }, seen] = [
      await cluster.connect(),
      createGate(),
      eventsOf("completed"),
    ];
    const pending = executor.run(job("count", { gate }));
    await reached();
    await until(async () => (await cluster.queue().getActive())[0].progress.stage === "computing");
    assert.equal((await cluster.queue().getActive())[0].progress.worker, "attic");
    open();
    await pending;
    await until(() => seen.some(({ returnvalue }) => returnvalue?.computeSeconds > 0));
  });

  it("tries a job three times, and keeps it with its error", async () => {
    await cluster.startWorker();
    const [{ executor }, seen] = [await cluster.connect(), eventsOf("delayed")];
    await assert.rejects(executor.run(job("fail", { message: "disk full" }, { title: "score rows" })), /disk full/);
    await executor.close();
    const [failed, ...others] = await cluster.queue().getFailed();
    assert.deepEqual(
      [failed.name, failed.failedReason, failed.attemptsMade, others],
      ["score rows", "disk full", 3, []],
    );
    assert.equal(seen.length, 2);
    assert.deepEqual(failed.opts.removeOnFail, { count: 100, age: 3600 });
  });

  it("gives a job that failed on one worker to another", async () => {
    await Promise.all(["a", "b"].map((name) => cluster.spawnWorker(name)));
    const [{ executor, monitor, notices }, { gate, reached, open }] = [await cluster.connect(), createGate()];
    const blocker = executor.run(job("count", { gate }));
    await reached();
    const busy = await until(async () => (await cluster.queue().getActive())[0].progress.worker);
    const pending = executor.run(job("fail", { message: "disk full", only: busy === "a" ? "b" : "a" }));
    await until(() => monitor.ofType("retry").length > 0);
    open();
    assert.equal((await pending).value.worker, busy);
    await blocker;
    assert.deepEqual([monitor.ofType("retry").length, notices("failing-worker").length], [1, 1]);
  });

  it("takes a killed worker's job back as stalled", async () => {
    cluster.setTimeout(1);
    const first = await cluster.spawnWorker("a");
    const [{ executor, monitor }, { gate, reached, open }] = [await cluster.connect(), createGate()];
    const seen = eventsOf("stalled", "completed");
    const pending = executor.run(job("count", { gate }));
    await reached();
    await cluster.spawnWorker("b");
    await until(() => executor.threads === 2);
    await first.kill();
    open();
    assert.equal((await pending).value[0].worker, "b");
    await until(() => seen.length === 2);
    assert.deepEqual(
      seen.map(({ name, jobId }) => [name, jobId]),
      [
        ["stalled", seen[0].jobId],
        ["completed", seen[0].jobId],
      ],
    );
    assert.deepEqual(
      monitor.ofType("retry").map(({ worker }) => worker),
      ["a"],
    );
  });

  it("gives a worker the job whose rows it holds", async () => {
    await cluster.startWorker();
    const { executor } = await cluster.connect();
    const [held, other] = [0, 1].map(() => memoryBlob(randomBytes(MB), { reused: true }));
    const [{ gate, reached, open }, order] = [createGate(), []];
    const pending = [executor.run(job("count", { gate }, { inputs: { held } }))];
    await reached();
    pending.push(
      ...Object.entries({ other, held }).map(async ([name, rows]) => {
        // The first has been hashed before the second is given.
        if (name === "held") await until(async () => (await cluster.queue().getWaitingCount()) === 1);
        await executor.run(digestJob({ rows }));
        order.push(name);
      }),
    );
    await until(async () => (await cluster.queue().getWaitingCount()) === 2);
    open();
    await Promise.all(pending);
    assert.deepEqual(order, ["held", "other"]);
  });

  it("queues a job anew when the last worker dies with it, for an autoscaler to see", async () => {
    cluster.setTimeout(1);
    const [worker, { gate, reached, open }, queue] = [await cluster.spawnWorker("a"), createGate(), cluster.queue()];
    const result = (await cluster.connect()).executor.run(job("count", { gate }));
    await reached();
    await worker.kill();
    await until(async () => (await queue.getWaitingCount()) === 1);
    open();
    await cluster.startWorker();
    assert.equal((await result).value.length, 1);
  });

  it("gives the last worker's jobs to the run's own threads when it dies", async () => {
    cluster.setTimeout(1);
    const [worker, { gate, open }, queue] = [await cluster.spawnWorker("a"), createGate(), cluster.queue()];
    const { executor } = await cluster.connect({ lendThreads: 1 });
    const results = [0, 1].map(() => executor.run(job("count", { gate })));
    await until(async () => (await queue.getActive())[0]?.progress.stage === "computing");
    await worker.kill();
    open();
    assert.equal((await Promise.all(results)).length, 2);
  });

  it("lets a run see that an idle worker has left, and was not lost", async () => {
    const worker = await cluster.startWorker({ name: "a" });
    const { states } = await cluster.connect();
    await worker.stop();
    await until(() => ["left", "lost"].includes(states("a").at(-1)));
    assert.equal(states("a").at(-1), "left");
  });

  it("shows its workers to BullMQ's tools", async () => {
    await Promise.all([cluster.startWorker(), cluster.startWorker()]);
    const queue = cluster.queue();
    await until(async () => (await queue.getWorkersCount()) === 2);
  });
});
