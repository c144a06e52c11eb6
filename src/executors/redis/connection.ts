import { Redis, type RedisOptions } from "ioredis";
import { HeadstartError, InputError, messageOf } from "../../errors.js";
import { parseUrl, redactUrl } from "./address.js";
import { BulkConnection } from "./bulk-connection.js";
import { clusterTiming } from "./timing.js";

const CONNECT_LIMIT_MS = 6000;
const RECONNECT_PAUSE_MS = 250;

/** What the two kinds of connection have in common. */
export interface Connection {
  status: string;
  connect(): Promise<void>;
  disconnect(): void;
  on(event: "ready" | "close" | "error", listener: (error?: Error) => void): unknown;
}

/** What a refusal by the server means to the user; undefined for an error that may pass by itself. */
export function explainRefusal(url: string, error: unknown): HeadstartError | undefined {
  const [server, reason] = [`Redis at ${redactUrl(url)}`, messageOf(error)];
  if (/\b(WRONGPASS|NOAUTH)\b/.test(reason)) {
    return new InputError(
      `${server} refused the login: the password is wrong or missing. Give it as redis://:password@host, or as redis://user:password@host for an ACL user.`,
    );
  }
  if (/\bNOPERM\b|user executing the script/.test(reason)) {
    return new InputError(
      `${server} denies this user a command or a key (${reason}). Allow the user every key under --redis-prefix; see docs/cluster.md.`,
    );
  }
  if (isFull(error)) {
    return new HeadstartError(
      `${server} is full: it has reached its maxmemory. Raise that, free some memory, or lower --redis-budget.`,
    );
  }
  if (/\b(READONLY|MISCONF|MOVED|CROSSSLOT|CLUSTERDOWN)\b/.test(reason)) {
    return new InputError(`${server} cannot be used (${reason}). Headstart needs one server that accepts writes.`);
  }
  return undefined;
}

export function isFull(error: unknown): boolean {
  return /\bOOM command not allowed/.test(messageOf(error));
}

/** Connects or throws. A connection that breaks later comes back by itself, and its commands wait for that. */
export async function openConnection(url: string, signal?: AbortSignal): Promise<Redis> {
  const redis = new Redis({ ...connectionOptions(url), protocol: 2, replyMapping: "legacy" });
  // One BullMQ queue a worker listens on this connection.
  redis.setMaxListeners(Infinity);
  await connect(redis, url, signal);
  return redis;
}

export async function openBulkConnection(url: string, signal?: AbortSignal): Promise<BulkConnection> {
  const bulk = new BulkConnection(connectionOptions(url));
  await connect(bulk, url, signal);
  return bulk;
}

function connectionOptions(url: string): RedisOptions {
  return {
    ...parseUrl(url),
    lazyConnect: true,
    maxRetriesPerRequest: null,
    retryStrategy: () => RECONNECT_PAUSE_MS,
    // Finds a server that vanished without closing the socket. Blocking reads return well within it.
    socketTimeout: Math.max(10_000, 3 * clusterTiming().lost),
    disconnectTimeout: 200,
    disableClientInfo: true,
  };
}

async function connect(redis: Connection, url: string, signal: AbortSignal | undefined): Promise<void> {
  signal?.throwIfAborted();
  let timer: NodeJS.Timeout | undefined;
  let onAbort = () => {};
  try {
    await new Promise((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer in ${CONNECT_LIMIT_MS / 1000} s`)), CONNECT_LIMIT_MS);
      signal?.addEventListener("abort", (onAbort = () => reject(new Error("stopped"))));
      // Stays attached: ioredis prints errors that nobody listens to.
      redis.on("error", reject);
      redis.connect().then(resolve, reject);
    });
  } catch (error) {
    redis.disconnect();
    signal?.throwIfAborted();
    throw explainRefusal(url, error) ?? explainUnreachable(url, error);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", onAbort);
  }
}

function explainUnreachable(url: string, error: unknown): InputError {
  // A name with several addresses fails with an AggregateError, whose own message is empty.
  const reason = messageOf(error instanceof AggregateError ? error.errors[0] : error).trim();
  const advice = /certificate/i.test(reason)
    ? "To trust a private certificate authority, name its file in NODE_EXTRA_CA_CERTS."
    : "Check the address, that the server is running, and whether it expects redis:// or rediss://.";
  // An unknown command is quoted back with its arguments, and those of AUTH are secret.
  return new InputError(`Cannot reach Redis at ${redactUrl(url)}: ${reason.replace(/, with args.*/s, "")}. ${advice}`);
}

/** The fields of INFO's memory section; empty where the user may not ask. */
export async function memoryInfo(redis: Redis): Promise<Map<string, string>> {
  const text = await redis.info("memory").catch(() => "");
  return new Map(text.split("\r\n").map((line) => line.split(":", 2) as [string, string]));
}
