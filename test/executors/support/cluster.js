import { Queue } from "bullmq";
import { createHash } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { runQueueWorker } from "../../../dist/executors/redis/queue-worker.js";
import { RedisExecutor } from "../../../dist/executors/redis/redis-executor.js";
import { scratchFolder } from "../../support/folders.js";
import { recordingMonitor } from "../../support/monitor.js";
import { startRedisCluster } from "../../support/redis-cluster.js";
import { requireRedis, startProcess, startRedis, until } from "../../support/redis.js";

export const MB = 2 ** 20;
export const entry = new URL("thread-entry.js", import.meta.url);

export const job = (kind, params, rest = {}) => ({ kind, title: kind, params, inputs: {}, examples: 1, ...rest });
export const digestJob = (inputs, rest = {}) => job("digest", { names: Object.keys(inputs) }, { inputs, ...rest });
export const hashOf = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** Gives each thread `partFor` its slots, and resolves with the results as they came. */
export async function runSlots(executor, slotCount, partFor, rest = {}) {
  const [slots, results] = [[...Array(slotCount).keys()], []];
  const slotJob = { title: "round", slotCount, slots, continues: false, partFor, ...rest };
  await executor.runSlots(slotJob, (result) => results.push(result));
  return results;
}

/** A round of `count` jobs. Resolves with a value for each slot that took part, in their order. */
export async function countRound(executor, slotCount, params = {}, { inputs = {}, ...rest } = {}) {
  const results = await runSlots(executor, slotCount, (slots) => job("count", { slots, ...params }, { inputs }), rest);
  return results.flatMap(({ values }) => values.flat()).sort((a, b) => a.slot - b.slot);
}

/** Holds `count` jobs on their threads until it is opened. */
export function createGate() {
  const gate = join(scratchFolder(), "gate");
  return { gate, reached: () => until(() => existsSync(`${gate}.reached`)), open: () => writeFileSync(gate, "") };
}

export function startScript(name, args, env = {}) {
  const script = fileURLToPath(new URL(name, import.meta.url));
  return startProcess(process.execPath, [script, ...args], { env: { ...process.env, ...env } });
}

export const SERVERS = { "one server": startRedis, "a Redis Cluster": startRedisCluster };

/** Call inside `describe`. What a test starts through the returned object is stopped after that test. */
export function useCluster(start = startRedis) {
  const cleanups = [];
  const defer = (cleanup) => void cleanups.push(cleanup);
  const workerOptions = (options) => ({
    ...{ url: cluster.redis?.url, prefix: "headstart", threads: 1, cacheFolder: scratchFolder(), cacheBytes: 256 * MB },
    ...options,
  });
  const cluster = {
    defer,
    async startRedis(...settings) {
      const redis = (cluster.redis = await start(...settings));
      defer(() => redis.stop());
      return redis;
    },
    /** A BullMQ queue of the cluster, as an operator's tool would open it. */
    queue(name = "jobs") {
      const queue = new Queue(name, {
        connection: cluster.redis.client,
        prefix: `${cluster.redis.prefix ?? "headstart"}:queue`,
        skipMetasUpdate: true,
      });
      defer(() => queue.close());
      return queue;
    },
    /** Shortens the timeouts of all that is started from now on. */
    setTimeout(seconds) {
      process.env.HEADSTART_REDIS_TIMEOUT = String(seconds);
      defer(() => delete process.env.HEADSTART_REDIS_TIMEOUT);
    },
    /** A worker inside this process, which is quicker to start. */
    async startWorker(options = {}) {
      const [stop, events] = [new AbortController(), []];
      const hooks = { signal: stop.signal, log: (event) => void events.push(event) };
      const stopped = runQueueWorker({ ...workerOptions(options), entry }, hooks);
      const worker = { events, stop: () => (stop.abort(), stopped) };
      let hasEnded = false;
      await Promise.race([stopped.finally(() => (hasEnded = true)), until(() => hasEnded || events.length > 0)]);
      defer(worker.stop);
      return worker;
    },
    async spawnWorker(name, options = {}, env = {}) {
      const argument = JSON.stringify(workerOptions({ name, ...options }));
      const worker = startScript("worker-process.js", [argument], { TEST_WORKER_NAME: name, ...env });
      defer(worker.kill);
      await worker.printed(/"ready"/);
      return worker;
    },
    async connect(options = {}, signal = undefined) {
      const monitor = recordingMonitor(signal);
      const defaults = { url: cluster.redis?.url, prefix: "headstart", budgetBytes: 128 * MB, lendThreads: 0, entry };
      const executor = await RedisExecutor.connect({ ...defaults, ...options }, monitor);
      defer(() => executor.close());
      const notices = (code) => monitor.ofType("notice").filter((notice) => notice.code === code);
      const states = (name) => monitor.ofType("worker").flatMap(({ worker, state }) => (worker === name ? state : []));
      return { executor, monitor, notices, states };
    },
  };
  before(function () {
    requireRedis(this);
  });
  afterEach(async () => {
    while (cleanups.length > 0) await cleanups.pop()();
    cluster.redis = undefined;
  });
  return cluster;
}
