// Redis in cluster mode. A hash tag puts all keys in one slot, as BullMQ asks, so one node has them all. Plain connections
// to that node do what they do on a single server, and follow the slot when it moves.
import type { Redis, RedisOptions } from "ioredis";
import { isIP } from "node:net";
import { messageOf } from "../../errors.js";
import type { Server } from "./address.js";

export const withHashTag = (prefix: string) => (prefix.includes("{") ? prefix : `{${prefix}}`);

/** Told by a script's keys, since a managed server may have neither INFO nor CLUSTER. */
export const isClustered = (redis: Redis, prefix: string) =>
  redis.eval("return 0", 2, `${prefix}:a`, `${prefix}:b`).then(
    () => false,
    (error) => /^(CROSSSLOT|MOVED|ASK|CLUSTERDOWN)\b/.test(messageOf(error)),
  );

/** The nodes of a Redis Cluster, and the one to connect to. */
export class Nodes {
  readonly #known: Server[];
  #current: Server;
  #wasNamed = false;

  constructor(current: Server, others: Server[]) {
    this.#current = current;
    this.#known = [...others];
    this.#add(current);
  }

  /** Asks for the other nodes, replicas too: one of them must say where the keys went when their node dies. */
  async learn(redis: Redis): Promise<void> {
    const ranges = (await redis.call("CLUSTER", "SLOTS").catch(() => [])) as [number, number, ...[string, number][]][];
    for (const [, , ...nodes] of ranges) for (const [host, port] of nodes) this.#add(this.#server(host, port));
  }

  /** Whether the error named the node that has the keys, which is then the current one. */
  follow(message: string): boolean {
    const [, host, port] = /^MOVED \d+ (\S*):(\d+)$/.exec(message) ?? [];
    if (!port) return false;
    this.#add((this.#current = this.#server(host, Number(port))));
    return (this.#wasNamed = true);
  }

  /** For a connection that has ended. Unless it was sent elsewhere, its node may be dead, and the next one is asked. */
  moveOn(): void {
    if (!this.#wasNamed) this.#current = this.#known[(this.#placeOf(this.#current) + 1) % this.#known.length]!;
    this.#wasNamed = false;
  }

  /** Makes a connection's next try go to the current node. */
  aim(options: RedisOptions): void {
    const { host, port } = this.#current;
    Object.assign(options, { host, port }, options.tls && !isIP(host) && { tls: { servername: host } });
  }

  // A node that does not know its own address leaves it out.
  #server = (host: string | undefined, port: number) => ({ host: host || this.#current.host, port });

  #placeOf = ({ host, port }: Server) => this.#known.findIndex((node) => node.host === host && node.port === port);

  #add(node: Server): void {
    if (this.#placeOf(node) < 0) this.#known.push(node);
  }
}
