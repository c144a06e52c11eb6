import { EventEmitter } from "node:events";
import { connect as connectTcp, type Socket } from "node:net";
import { connect as connectTls, type ConnectionOptions } from "node:tls";
import type { RedisOptions } from "ioredis";
import { deferred, type Deferred } from "./deferred.js";
import { ReplyReader, type Reply } from "./reply-reader.js";

type Argument = string | Uint8Array;

interface Command {
  args: Argument[];
  target?: Uint8Array | undefined;
  reply: Deferred<Reply>;
}

/**
 * A Redis connection for blobs. It writes from the caller's memory and reads into it, where ioredis makes one copy
 * going out and three coming in; those copies, and collecting them, were most of the cost of a sync. Its status and
 * events are those of ioredis, and like that it reconnects and sends unanswered commands again.
 */
export class BulkConnection extends EventEmitter<{ ready: []; close: []; error: [Error] }> {
  readonly #options: RedisOptions;
  /** Not yet answered, oldest first. They are on the wire only while the status is `ready`. */
  readonly #commands: Command[] = [];
  #socket: Socket | undefined;
  #retry: NodeJS.Timeout | undefined;
  status: "connecting" | "ready" | "end" = "connecting";

  constructor(options: RedisOptions) {
    super();
    this.#options = options;
  }

  connect(): Promise<void> {
    this.#open();
    return new Promise((resolve) => this.once("ready", resolve));
  }

  /** `bytes` must not change until this has resolved. */
  async set(key: string, bytes: Uint8Array, lifetimeMs: number): Promise<void> {
    await this.#call(["SET", key, bytes, "PX", String(lifetimeMs)]);
  }

  /** Reads a value into the start of `target`. Undefined, with `target` unchanged, if it is absent or does not fit. */
  async get(key: string, target: Uint8Array, { remove = false } = {}): Promise<Uint8Array | undefined> {
    const reply = await this.#call([remove ? "GETDEL" : "GET", key], target);
    return reply instanceof Uint8Array ? reply : undefined;
  }

  /** Nobody waits for this: a key that stays behind expires. */
  discard(...keys: string[]): void {
    if (keys.length > 0) void this.#call(["DEL", ...keys]);
  }

  async ping(): Promise<void> {
    await this.#call(["PING"]);
  }

  disconnect(): void {
    this.status = "end";
    clearTimeout(this.#retry);
    this.#socket?.destroy();
    for (const { reply } of this.#commands.splice(0)) reply.reject(new Error("the connection is closed"));
  }

  #call(args: Argument[], target?: Uint8Array): Promise<Reply> {
    const reply = deferred<Reply>();
    if (this.status === "end") reply.reject(new Error("the connection is closed"));
    else this.#commands.push({ args, target, reply });
    if (this.status === "ready") this.#write(args);
    return reply.promise;
  }

  #open(): void {
    const { host, port = 6379, tls, username, password, db, socketTimeout = 0, retryStrategy } = this.#options;
    const login = password || username ? [["AUTH", ...(username ? [username] : []), password ?? ""]] : [];
    const greeting = [...login, ...(db ? [["SELECT", String(db)]] : []), ["PING"]];
    let greetingsDue = greeting.length;
    const reader = new ReplyReader(
      () => this.#commands[0]?.target,
      (reply) => {
        if (socket.destroyed) return;
        if (greetingsDue === 0) return this.#answer(reply);
        // As ioredis does, overlook a password that the server has no use for.
        if (reply instanceof Error && !/without any password/.test(reply.message)) socket.destroy(reply);
        else if (--greetingsDue === 0) this.#resume();
      },
    );
    const onread = { buffer: () => reader.nextBuffer(), callback: (bytes: number) => (reader.advance(bytes), true) };
    const address = { host, port, onread };
    const socket = (this.#socket = tls
      ? connectTls({ ...(tls as ConnectionOptions), ...address })
      : connectTcp(address));
    socket.setNoDelay(true).setTimeout(socketTimeout);
    socket.on("timeout", () => {
      if (this.status === "ready" && this.#commands.length === 0) void this.#call(["PING"]);
      else socket.destroy(new Error("the server does not answer"));
    });
    socket.on("error", (error: Error) => this.emit("error", error));
    socket.on("close", () => {
      if (this.status === "end") return;
      this.status = "connecting";
      this.#retry = setTimeout(() => this.#open(), retryStrategy?.(1) ?? 0);
      this.emit("close");
    });
    for (const args of greeting) this.#write(args);
  }

  #resume(): void {
    this.status = "ready";
    for (const { args } of this.#commands) this.#write(args);
    this.emit("ready");
  }

  #answer(reply: Reply): void {
    const command = this.#commands.shift();
    if (reply instanceof Error) command?.reply.reject(reply);
    else command?.reply.resolve(reply);
  }

  #write(args: Argument[]): void {
    const socket = this.#socket!;
    let text = `*${args.length}\r\n`;
    socket.cork();
    for (const arg of args) {
      if (typeof arg === "string") text += `$${Buffer.byteLength(arg)}\r\n${arg}\r\n`;
      else {
        socket.write(`${text}$${arg.length}\r\n`);
        socket.write(arg);
        text = "\r\n";
      }
    }
    socket.write(text);
    socket.uncork();
  }
}
