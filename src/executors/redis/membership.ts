import { Queue, type QueueOptions } from "bullmq";
import type { Redis } from "ioredis";
import { randomBytes } from "node:crypto";
import { type ClusterAddress } from "./address.js";
import { Connections, explainRefusal } from "./connection.js";
import { Keys, type Member, queueOf, type Role } from "./keys.js";
import { checkCommands } from "./needed-commands.js";
import { listMembers } from "./presence.js";
import type { RunPresence, WorkerPresence } from "./protocol.js";
import { clusterTiming } from "./timing.js";

/** One member's place in a cluster: its connections and its presence. */
export class Membership {
  readonly timing = clusterTiming();
  readonly address: ClusterAddress;
  readonly keys: Keys;
  readonly self: Member;
  /** For BullMQ and heartbeats. */
  readonly control: Redis;
  /** For blobs, so that a heartbeat never waits behind one. */
  readonly bulk: Redis;
  /** For waiting on the inbox. */
  readonly listener: Redis;
  readonly #connections: Connections;

  private constructor(
    { url, prefix }: ClusterAddress,
    role: Role,
    connections: Connections,
    keys: Keys,
    opened: Redis[],
  ) {
    this.address = { url, prefix };
    this.keys = keys;
    this.self = { role, id: randomBytes(8).toString("hex") };
    this.#connections = connections;
    [this.control, this.bulk, this.listener] = opened as [Redis, Redis, Redis];
  }

  static async open(address: ClusterAddress, role: Role, signal?: AbortSignal): Promise<Membership> {
    const connections = new Connections(address.url);
    try {
      const { redis: control, keys } = await connections.openFirst(address.prefix, signal);
      const others = await Promise.all([connections.open(signal), connections.open(signal)]);
      const membership = new Membership(address, role, connections, keys, [control, ...others]);
      await checkCommands(control, address.url, `${membership.keys.presence(membership.self)}:scratch`);
      connections.followFailovers();
      return membership;
    } catch (error) {
      connections.close();
      throw error;
    }
  }

  get isConnected(): boolean {
    return this.#own.every(({ status }) => status === "ready");
  }

  /** What BullMQ's classes need to find this cluster's queues. */
  get queueOptions(): Pick<QueueOptions, "connection" | "prefix" | "skipVersionCheck"> {
    return { connection: this.control, prefix: this.keys.queues, skipVersionCheck: true };
  }

  /** After `reconnected`, any message that was under way may be lost. */
  watch(on: { disconnected?(): void; reconnected?(): void; error?(error: unknown): void }): void {
    for (const redis of this.#own) {
      redis.on("close", () => on.disconnected?.());
      redis.on("ready", () => this.isConnected && on.reconnected?.());
      redis.on("error", (error) => on.error?.(error));
    }
  }

  /** Renews the presence. False if there was none: it had expired, or the server has lost its data. */
  async announce(presence: WorkerPresence | RunPresence): Promise<boolean> {
    const key = this.keys.presence(this.self);
    const [wasPresent] = await Promise.all([
      this.control.exists(key),
      this.control.set(key, JSON.stringify(presence), "PX", this.timing.lost),
      this.control.sadd(this.keys.members(this.self.role), this.self.id),
    ]);
    return wasPresent === 1;
  }

  /** The presence of each live member, unparsed. With `sweep`, what the others left behind is deleted. */
  async list(role: Role, { sweep = false } = {}): Promise<string[]> {
    const { present, absent } = await listMembers(this.control, this.keys, role);
    if (sweep) await Promise.all(absent.map((id) => this.remove({ role, id })));
    return present;
  }

  /** Deletes all that belongs to a member. BullMQ would keep a worker's queue for ever. */
  async remove(member: Member): Promise<void> {
    await this.control.del(this.keys.presence(member), this.keys.inbox(member));
    if (member.role === "worker" && /^\w+$/.test(member.id)) {
      await this.withQueue(queueOf(member.id), (queue) => queue.obliterate({ force: true }).catch(() => undefined));
    }
    await this.control.srem(this.keys.members(member.role), member.id);
  }

  async withQueue(name: string, use: (queue: Queue) => Promise<unknown>): Promise<void> {
    const queue = new Queue(name, { ...this.queueOptions, skipMetasUpdate: true }).on("error", () => undefined);
    await use(queue).finally(() => queue.close());
  }

  /** The error as the user should see it, where the server refused something. */
  refusal(error: unknown): Error | undefined {
    return explainRefusal(this.address.url, error);
  }

  close(): void {
    this.#connections.close();
  }

  get #own(): Redis[] {
    return [this.control, this.bulk, this.listener];
  }
}
