import { type ClusterAddress } from "./address.js";
import { Connections, explainRefusal } from "./connection.js";
import { listMembers } from "./presence.js";
import {
  parseMessage,
  PROTOCOL_VERSION,
  runPresence,
  type RunPresence,
  workerIdentity,
  workerPresence,
} from "./protocol.js";

export interface WorkerStatus {
  id: string;
  name: string;
  /** An `incompatible` worker speaks another protocol version; its other fields are empty. */
  state: "idle" | "busy" | "draining" | "incompatible";
  protocol: number;
  host: string;
  threads: number;
  runtime: string;
  cpu: string;
  /** Jobs on a thread now. */
  running: number;
  /** Jobs that wait for one of its threads. */
  queued: number;
  /** Jobs finished since it started. */
  jobs: number;
  memoryBytes: number;
  cacheBytes: number;
}

export interface ClusterStatus {
  workers: WorkerStatus[];
  runs: RunPresence[];
  /** Jobs that wait, for any worker or for a thread of one. */
  queued: number;
}

/** What the members of a cluster last said of themselves, a heartbeat ago at most. */
export async function clusterStatus({ url, prefix }: ClusterAddress): Promise<ClusterStatus> {
  const connections = new Connections(url);
  try {
    const { redis, keys } = await connections.openFirst(prefix);
    redis.once("close", () => connections.close());
    const workers = (await listMembers(redis, keys, "worker")).present.flatMap((text) => describeWorker(text) ?? []);
    const runs = (await listMembers(redis, keys, "run")).present.flatMap(
      (text) => parseMessage(runPresence, text) ?? [],
    );
    return {
      workers: workers.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true })),
      runs: runs.sort((a, b) => b.seconds - a.seconds),
      queued: sum([...workers.map(({ queued }) => queued), ...runs.map(({ waiting }) => waiting)]),
    };
  } catch (error) {
    throw explainRefusal(url, error) ?? error;
  } finally {
    connections.close();
  }
}

function describeWorker(text: string): WorkerStatus | undefined {
  const identity = parseMessage(workerIdentity, text);
  if (!identity) return undefined;
  const presence = identity.protocol === PROTOCOL_VERSION ? parseMessage(workerPresence, text) : undefined;
  const { host = "", runtime = "", cpu = "", load = [], jobs = 0, memoryBytes = 0, cacheBytes = 0 } = presence ?? {};
  const running = load.filter((inHand) => inHand > 0).length;
  const state = !presence ? "incompatible" : presence.draining ? "draining" : running > 0 ? "busy" : "idle";
  const work = { threads: load.length, running, queued: sum(load) - running, jobs };
  return { ...identity, state, host, runtime, cpu, ...work, memoryBytes, cacheBytes };
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
