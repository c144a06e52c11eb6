import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Redis, RedisOptions } from "ioredis";
import { checkPrefix, type ClusterAddress } from "./address.js";
import type { BulkConnection } from "./bulk-connection.js";
import { explainRefusal, openBulkConnection, openConnection, type Connection } from "./connection.js";
import { Keys, type Member, type Role } from "./keys.js";
import { luaScript } from "./lua-script.js";
import type { RunPresence, ToRun, ToWorker, WorkerPresence } from "./protocol.js";
import { clusterTiming } from "./timing.js";

// SET comes first, because a full server refuses a script only at its first write.
const announce = luaScript<0 | 1>(`
  local wasPresent = redis.call("EXISTS", KEYS[1])
  redis.call("SET", KEYS[1], ARGV[2], "PX", ARGV[3])
  redis.call("SADD", KEYS[2], ARGV[1])
  if redis.call("PTTL", KEYS[2]) < tonumber(ARGV[3]) then redis.call("PEXPIRE", KEYS[2], ARGV[3]) end
  return wasPresent`);

const withdraw = luaScript<null>(`
  redis.call("DEL", KEYS[1], KEYS[3])
  redis.call("SREM", KEYS[2], ARGV[1])`);

const list = luaScript<string[]>(`
  local present = {}
  for _, id in ipairs(redis.call("SMEMBERS", KEYS[1])) do
    local presence = redis.call("GET", ARGV[1] .. id)
    if presence then table.insert(present, presence) else redis.call("SREM", KEYS[1], id) end
  end
  return present`);

const post = luaScript<0 | 1>(`
  if redis.call("EXISTS", KEYS[1]) == 0 then return 0 end
  redis.call("RPUSH", KEYS[2], ARGV[1])
  redis.call("PEXPIRE", KEYS[2], ARGV[2])
  return 1`);

/** The presence of each live member, unparsed. Redis's clock alone decides who is alive. */
export function listMembers(redis: Redis, keys: Keys, role: Role): Promise<string[]> {
  return list(redis, [keys.members(role)], keys.presence({ role, id: "" }));
}

/** One member's place in a cluster: its connections, its presence and its inbox. */
export class Membership {
  readonly timing = clusterTiming();
  readonly address: ClusterAddress;
  readonly keys: Keys;
  readonly self: Member;
  /** For jobs, messages and heartbeats. */
  readonly control: Redis;
  /** For blobs, so that a heartbeat never waits behind one. */
  readonly bulk: BulkConnection;
  readonly #listener: Redis;
  #isClosed = false;

  private constructor({ url, prefix }: ClusterAddress, role: Role, connections: Connection[]) {
    this.address = { url, prefix };
    this.keys = new Keys(prefix);
    this.self = { role, id: randomBytes(8).toString("hex") };
    [this.control, this.#listener, this.bulk] = connections as [Redis, Redis, BulkConnection];
    // A BullMQ worker makes a copy of the connection. Closed during an outage, it leaves that copy reconnecting for
    // ever and unheard, which would keep the process alive.
    const duplicate = this.control.duplicate.bind(this.control);
    const retryStrategy = (times: number) => (this.#isClosed ? null : this.control.options.retryStrategy?.(times));
    const duplicateTied = (override?: RedisOptions) =>
      duplicate({ ...override, retryStrategy, replyMapping: "legacy" }).on("error", () => undefined);
    Object.assign(this.control, { duplicate: duplicateTied });
  }

  static async open(address: ClusterAddress, role: Role, signal?: AbortSignal): Promise<Membership> {
    checkPrefix(address.prefix);
    const connections: Connection[] = [];
    try {
      for (const open of [openConnection, openConnection, openBulkConnection])
        connections.push(await open(address.url, signal));
      return new Membership(address, role, connections);
    } catch (error) {
      for (const redis of connections) redis.disconnect();
      throw error;
    }
  }

  get isConnected(): boolean {
    return this.#connections.every(({ status }) => status === "ready");
  }

  /** After `reconnected`, any message that was under way may be lost. */
  watch(on: { disconnected(): void; reconnected(): void; error(error: unknown): void }): void {
    for (const redis of this.#connections) {
      redis.on("close", () => this.#isClosed || on.disconnected());
      redis.on("ready", () => this.isConnected && on.reconnected());
      redis.on("error", (error) => on.error(error));
    }
  }

  /** Renews the presence. False if there was none: it had expired, or the server has lost its data. */
  async announce(presence: WorkerPresence | RunPresence): Promise<boolean> {
    const lifetime = this.self.role === "worker" ? this.timing.lost : this.timing.expiry;
    return (await announce(this.control, this.#ownKeys, this.self.id, JSON.stringify(presence), lifetime)) === 1;
  }

  async withdraw(): Promise<void> {
    await withdraw(this.control, this.#ownKeys, this.self.id);
  }

  list(role: Role): Promise<string[]> {
    return listMembers(this.control, this.keys, role);
  }

  /** Writes to a member of the other role. False if it is not present; nothing is left behind then. */
  async post(id: string, message: ToRun | ToWorker): Promise<boolean> {
    const member: Member = { role: this.self.role === "run" ? "worker" : "run", id };
    const keys = [this.keys.presence(member), this.keys.inbox(member)];
    return (await post(this.control, keys, JSON.stringify(message), this.timing.expiry)) === 1;
  }

  /** Reads the inbox until `close`. It is a list, because ACL users have no Pub/Sub channels by default. */
  async listen(onMessage: (text: string) => void, onError: (error: unknown) => void): Promise<void> {
    const inbox = this.keys.inbox(this.self);
    while (!this.#isClosed) {
      try {
        const replies = await this.#listener.pipeline().blpop(inbox, 2).lpop(inbox, 1000).exec();
        const [first, others] = replies!.map(([error, reply]) => {
          if (error) throw error;
          return (reply ?? []) as string[];
        });
        for (const text of [...first!.slice(1), ...others!]) onMessage(text);
      } catch (error) {
        if (this.#isClosed) return;
        onError(error);
        await sleep(this.timing.heartbeat, undefined, { ref: false });
      }
    }
  }

  /** The error as the user should see it, where the server refused something. */
  refusal(error: unknown): Error | undefined {
    return explainRefusal(this.address.url, error);
  }

  close(): void {
    this.#isClosed = true;
    for (const redis of this.#connections) redis.disconnect();
  }

  get #connections(): Connection[] {
    return [this.control, this.bulk, this.#listener];
  }

  get #ownKeys(): string[] {
    return [this.keys.presence(this.self), this.keys.members(this.self.role), this.keys.inbox(this.self)];
  }
}
