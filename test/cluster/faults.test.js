// Whole trainings on worker processes. The expected weights are always those of local threads.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { status, train } from "../../dist/index.js";
import { SERVERS, useCluster } from "../executors/support/cluster.js";
import { startBehindOneAddress, startWithSentinel } from "../support/failover.js";
import { scratchFolder } from "../support/folders.js";
import { eventsOf, freePort, resultOf, startHeadstart, startRedis, startWorker, until } from "../support/redis.js";
import { smallStore } from "./small-store.js";

// 10 rounds an epoch.
const SETTINGS = {
  replicas: 4,
  epochs: 6,
  batchSize: 8,
  averagingFrequency: 2,
  hidden: 8,
  dropout: 0.1,
  search: false,
};
const FLAGS =
  "--replicas 4 --epochs 6 --batch-size 8 --averaging-frequency 2 --hidden 8 --dropout 0.1 --no-search".split(" ");

for (const [name, start] of Object.entries(SERVERS))
  describe(`training under faults, on ${name}`, () => faultTests(start));

function faultTests(start) {
  const cluster = useCluster(start);
  let store, expected, url;

  const newRun = () => join(scratchFolder(), "run");
  const localHash = async (settings) =>
    (await train(store, { ...SETTINGS, ...settings, workers: 1, out: newRun() })).weightsSha256;

  before(async () => {
    store = await smallStore(scratchFolder());
    expected = await localHash();
  });
  beforeEach(async () => {
    cluster.setTimeout(1.5);
    ({ url } = await cluster.startRedis([], { password: "s3cret" }));
  });

  async function addWorker(name) {
    const worker = await startWorker(url, name, scratchFolder());
    cluster.defer(worker.kill);
    return worker;
  }

  /** Trains in this process, and calls `fault` once, just after the jobs that follow the chosen round have left. */
  async function trainWith(fault, { at = ({ round }) => round === 15, stage, ...settings } = {}) {
    const events = [];
    const seen = (worker, state) => events.some((event) => event.worker === worker && event.state === state);
    let faulted;
    const onProgress = (event) => {
      events.push(event);
      const isDue = stage ? event.stage === stage && event.done > 0 : event.type === "round" && at(event);
      if (isDue) faulted ??= new Promise(setImmediate).then(() => fault(seen));
    };
    const metrics = await train(store, {
      ...SETTINGS,
      ...settings,
      redis: url,
      out: newRun(),
      onProgress,
    });
    assert.ok(faulted, "the run ended before the fault");
    await faulted;
    const jobsOf = (name) => events.findLast(({ type, worker }) => type === "worker" && worker === name).jobs;
    const retries = events.filter(({ type }) => type === "retry");
    return { hash: metrics.weightsSha256, events, seen, jobsOf, retries };
  }

  it("ends with the same weights when a worker is killed mid-round", async () => {
    const [a] = await Promise.all(["a", "b"].map(addWorker));
    const { hash, retries } = await trainWith(() => a.kill());
    assert.equal(hash, expected);
    assert.ok(retries.some(({ worker }) => worker === "a"));
  });

  it("ends with the same weights when a worker is killed in the search", async () => {
    const [a] = await Promise.all(["a", "b"].map(addWorker));
    const settings = { search: true, epochs: 1, whiten: 4 };
    const { hash, retries } = await trainWith(() => a.kill(), { ...settings, stage: "search" });
    assert.equal(hash, await localHash(settings));
    assert.ok(retries.some(({ worker }) => worker === "a"));
  });

  it("ends with the same weights when a worker is killed between two dynamic syncs", async () => {
    const [a] = await Promise.all(["a", "b"].map(addWorker));
    let unsynced = 0;
    const at = ({ round, synced }) => (unsynced = synced ? 0 : unsynced + 1) >= 2 && round > 15;
    const { hash, retries } = await trainWith(() => a.kill(), { strategy: "dynamic", at });
    assert.equal(hash, await localHash({ strategy: "dynamic" }));
    assert.ok(retries.some(({ worker }) => worker === "a"));
  });

  it("ends with the same weights when a worker is stopped, and later continued", async () => {
    const [a, b] = await Promise.all(["a", "b"].map(addWorker));
    const { hash, events } = await trainWith(async (seen) => {
      a.signal("SIGSTOP");
      await until(() => seen("a", "lost"));
      // The run cannot end until the first worker is back.
      b.signal("SIGSTOP");
      a.signal("SIGCONT");
      await a.printed(/"rejoined"/);
      b.signal("SIGCONT");
    });
    assert.equal(hash, expected);
    assert.ok(events.some(({ worker, state }) => worker === "a" && state === "lost"));
  });

  it("ends with the same weights when all workers are replaced", async () => {
    const workers = await Promise.all(["a", "b"].map(addWorker));
    const { hash, jobsOf } = await trainWith(() => Promise.all([...workers.map(({ kill }) => kill()), addWorker("c")]));
    assert.equal(hash, expected);
    assert.ok(jobsOf("c") > 0);
  });

  it("ends with the same weights when a worker is added, and when one drains on SIGTERM", async () => {
    cluster.setTimeout(6);
    const a = await addWorker("a");
    const { hash, seen, jobsOf } = await trainWith(async (seen) => {
      a.signal("SIGSTOP");
      await addWorker("b");
      await until(() => seen("b", "joined"));
      a.signal("SIGCONT");
      a.signal("SIGTERM");
    });
    assert.equal(hash, expected);
    assert.equal(await a.exited, 0);
    assert.ok(jobsOf("b") > 0 && seen("b", "joined"));
    assert.equal(JSON.parse(a.stdout.at(-1)).event, "stopped");
  });

  it("ends with the same weights when Redis is killed and restarts empty", async () => {
    await Promise.all(["a", "b"].map(addWorker));
    const { hash, events } = await trainWith(() => cluster.redis.stop().then(() => cluster.redis.start()));
    assert.equal(hash, expected);
    assert.ok(events.some(({ code }) => code === "redis-lost"));
  });

  if (start === startRedis) {
    it("ends with the same weights after failovers behind one address", async () => {
      const servers = await startBehindOneAddress();
      cluster.defer(servers.stop);
      url = servers.url;
      const workers = await Promise.all(["a", "b"].map(addWorker));
      for (const meanwhile of [undefined, () => sleep(2000)]) {
        const { hash, events } = await trainWith(() => servers.failOver(meanwhile));
        assert.equal(hash, expected);
        assert.ok(events.some(({ code }) => code === "redis-back"));
      }
      for (const worker of workers) assert.doesNotMatch(worker.output(), /redis-error/);
      const replica = `redis://127.0.0.1:${servers.pair.standby.port}`;
      await assert.rejects(train(store, { redis: replica, out: newRun() }), /READONLY.*accepts writes/);
    });

    for (const [name, fault] of Object.entries({
      "the primary dies": ({ pair }) => pair.primary.stop(),
      "an operator asks for it": ({ client }) => client.call("SENTINEL", "FAILOVER", "main"),
    })) {
      it(`ends with the same weights when Sentinel fails over because ${name}`, async () => {
        const servers = await startWithSentinel(scratchFolder(), "s3cret");
        cluster.defer(servers.stop);
        url = servers.url;
        const workers = await Promise.all(["a", "b"].map(addWorker));
        const { hash, events } = await trainWith(async () => {
          // The run cannot end before the failover has.
          for (const worker of workers) worker.signal("SIGSTOP");
          await fault(servers);
          await until(async () => /role:master/.test(await servers.pair.standby.client.info("replication")));
          await until(
            async () =>
              Number((await servers.client.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main"))[1]) ===
              servers.pair.standby.port,
          );
          for (const worker of workers) worker.signal("SIGCONT");
        });
        assert.equal(hash, expected);
        await until(
          async () => (await servers.pair.standby.client.keys("headstart:worker:????????????????")).length === 2,
        );
        assert.doesNotMatch(JSON.stringify([events, workers.map((worker) => worker.output())]), /s3cret/);
      });
    }
  } else {
    it("ends with the same weights when the node with its keys dies, and a replica takes over", async () => {
      const replica = await cluster.redis.addReplica();
      // The only node that the address names is the one that dies.
      url = cluster.redis.owner.url;
      await Promise.all(["a", "b"].map(addWorker));
      assert.equal((await trainWith(() => cluster.redis.owner.stop())).hash, expected);
      await until(async () => (await replica.client.keys("{headstart}:worker:????????????????")).length === 2);
    });

    it("ends with the same weights when its keys move to another node, and status follows them", async () => {
      const workers = await Promise.all(["a", "b"].map(addWorker));
      assert.equal((await trainWith(() => cluster.redis.reshard())).hash, expected);
      assert.deepEqual(await cluster.redis.owner.keys(), []);
      const redis = cluster.redis.owner.url.replace("@", `@127.0.0.1:${await freePort()},`);
      await until(async () => (await status({ redis, redisPrefix: "{headstart}" })).workers.length === 2);
      for (const worker of workers) assert.doesNotMatch(worker.output(), /s3cret/);
    });
  }

  it("gives a notice of a second outage too", async () => {
    await addWorker("a");
    const [codes, outages] = [[], []];
    const onProgress = ({ type, round, code }) => {
      if (code?.startsWith("redis-")) codes.push(code);
      if (type === "round" && [10, 30].includes(round))
        outages.push(cluster.redis.stop().then(() => cluster.redis.start()));
    };
    await train(store, { ...SETTINGS, redis: cluster.redis.url, out: newRun(), onProgress });
    await Promise.all(outages);
    assert.deepEqual(codes, ["redis-lost", "redis-back", "redis-lost", "redis-back"]);
  });

  it("trains a replica for each connected thread, says so, and keeps their number for --resume", async () => {
    const [a] = await Promise.all(["a", "b", "c"].map(addWorker));
    const [out, stop, notices] = [newRun(), new AbortController(), []];
    const onProgress = (event) => {
      if (event.code === "cluster-replicas") notices.push(event.message);
      if (event.type === "round" && event.round === 15) stop.abort();
    };
    await assert.rejects(
      train(store, { ...SETTINGS, replicas: undefined, redis: url, out, onProgress, signal: stop.signal }),
    );
    assert.deepEqual(
      notices.map((message) => message.split(".")[0]),
      ["Training uses 3 replicas for the 3 connected threads"],
    );
    await a.kill();
    assert.equal(
      (await train(store, { resume: true, redis: url, out })).weightsSha256,
      await localHash({ replicas: 3 }),
    );
  });

  it("ends with the same weights after Ctrl-C and then kill -9 of the coordinator, and keeps no password", async () => {
    const [worker, out] = [await addWorker("a"), newRun()];
    const start = (...flags) => startHeadstart(["train", store, "--out", out, "--redis", cluster.redis.url, ...flags]);
    const lastRound = () => eventsOf(out).findLast(({ type }) => type === "round")?.round ?? 0;
    const interrupt = async (coordinator, signal) => {
      cluster.defer(coordinator.kill);
      const before = lastRound();
      // The worker gets only short turns, so that the run cannot end before the signal.
      await until(async () => {
        worker.signal("SIGCONT");
        await sleep(10);
        worker.signal("SIGSTOP");
        return coordinator.hasExited || lastRound() >= before + 5;
      });
      coordinator.signal(signal);
      await coordinator.exited;
      worker.signal("SIGCONT");
      return coordinator;
    };
    const first = await interrupt(start(...FLAGS), "SIGINT");
    assert.equal(await first.exited, 1);
    assert.match(first.output(), /--resume/);
    assert.equal(await (await interrupt(start("--resume"), "SIGKILL")).exited, "SIGKILL");
    const last = start("--resume", "--json");
    assert.equal((await resultOf(last)).weightsSha256, expected);
    assert.ok(eventsOf(out).findLast(({ type }) => type === "plan").round >= 5);

    const files = readdirSync(out, { recursive: true }).map((name) => join(out, name));
    const written = files.filter((path) => statSync(path).isFile()).map((path) => readFileSync(path, "latin1"));
    for (const text of [...written, first.output(), last.output(), worker.output()])
      assert.doesNotMatch(text, /s3cret/);
  });
}
