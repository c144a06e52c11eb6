import { Redis, type RedisOptions } from "ioredis";
import { HeadstartError, InputError, messageOf } from "../../errors.js";
import { checkPrefix, parseUrl, redactUrl } from "./address.js";
import { Keys } from "./keys.js";
import { isClustered, Nodes, withHashTag } from "./nodes.js";
import { clusterTiming } from "./timing.js";

const CONNECT_LIMIT_MS = 6000;
const RECONNECT_PAUSE_MS = 250;

/** How a server answers around a failover. Its address may lead to the new primary by now. */
const NOT_PRIMARY = /\b(READONLY|UNBLOCKED|LOADING|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|ASK)\b/;

/** What a refusal by the server means to the user; undefined for an error that may pass by itself. */
export function explainRefusal(url: string, error: unknown): HeadstartError | undefined {
  const [server, reason] = [`Redis at ${redactUrl(url)}`, messageOf(error)];
  if (/\b(WRONGPASS|NOAUTH)\b/.test(reason)) {
    const forms = /^[^:]*sentinel:/i.test(url)
      ? "the primary's as :password@ before the hosts, and the sentinels' own as ?sentinelPassword=..."
      : "it as redis://:password@host, or as redis://user:password@host for an ACL user.";
    return new InputError(`${server} refused the login: the password is wrong or missing. Give ${forms}`);
  }
  if (/\bNOPERM\b|user executing the script/.test(reason)) {
    return new InputError(
      `${server} denies this user a command or a key (${reason}). Allow the user that command, and every key under --redis-prefix; see docs/cluster.md.`,
    );
  }
  if (/SELECT is not allowed/.test(reason))
    return new InputError(`${server} is in cluster mode, which has one database. Leave its number out of the address.`);
  if (/\bOOM command not allowed/.test(reason)) {
    return new HeadstartError(
      `${server} is full: it has reached its maxmemory. Raise that, free some memory, or lower --redis-budget.`,
    );
  }
  if (/\b(READONLY|MISCONF|MOVED|CROSSSLOT|CLUSTERDOWN)\b/.test(reason)) {
    return new InputError(`${server} cannot be used (${reason}). Headstart needs one server that accepts writes.`);
  }
  return undefined;
}

/** A member's connections to the primary. One that breaks comes back by itself, and its commands wait for that. */
export class Connections {
  readonly #url: string;
  readonly #all = new Set<Redis>();
  #nodes: Nodes | undefined;
  #followsFailover = false;
  #isClosed = false;

  constructor(url: string) {
    this.#url = url;
  }

  /** The first connection, to the server that has the prefix's keys. */
  async openFirst(prefix: string, signal?: AbortSignal): Promise<{ redis: Redis; keys: Keys }> {
    checkPrefix(prefix);
    const { host = "", port = 0, nodes: given = [], sentinels } = parseUrl(this.#url);
    const nodes = (this.#nodes = sentinels ? undefined : new Nodes({ host, port }, given));
    const reopen = async (tries: number): Promise<Redis> => {
      for (const redis of this.#all) this.#end(redis);
      return this.open(signal).catch((error: unknown) => {
        if (tries <= 1 || !messageOf(error).startsWith("Cannot reach")) throw error;
        nodes?.moveOn();
        return reopen(tries - 1);
      });
    };
    const first = await reopen(given.length);
    const hasTag = prefix === withHashTag(prefix);
    if (
      !nodes ||
      !((await isClustered(first, prefix.replace(/[{}]/g, ""))) || (hasTag && (await isClustered(first, prefix))))
    ) {
      if (given.length > 0)
        throw new InputError(
          `"${redactUrl(this.#url)}" lists several hosts, but they are no Redis Cluster. Give one, or use redis+sentinel:// for Sentinel.`,
        );
      this.#nodes = undefined;
      return { redis: first, keys: new Keys(prefix) };
    }
    await nodes.learn(first);
    const keys = new Keys(withHashTag(prefix));
    const isElsewhere = nodes.follow(await first.exists(keys.queues).then(() => "", messageOf));
    return { redis: isElsewhere ? await reopen(1) : first, keys };
  }

  /** Connects or throws. */
  async open(signal?: AbortSignal): Promise<Redis> {
    const redis = this.#create({ lazyConnect: true, failoverDetector: this.#all.size === 0 });
    await connect(redis, this.#url, signal);
    return redis;
  }

  /** Until this is called, a server that is not the primary is an error. */
  followFailovers(): void {
    this.#followsFailover = true;
    const [first] = this.#all;
    // A connection that only waits for news would not notice that its server has been replaced.
    first!.on("close", () => {
      this.#nodes?.moveOn();
      for (const redis of this.#all) if (redis !== first && redis.status === "ready") redis.disconnect(true);
    });
  }

  close(): void {
    this.#isClosed = true;
    for (const redis of this.#all) redis.disconnect();
  }

  #end(redis: Redis): void {
    this.#all.delete(redis);
    redis.disconnect();
  }

  #create(options: Pick<RedisOptions, "lazyConnect" | "failoverDetector" | "connectionName">): Redis {
    const pause = () => (this.#isClosed ? null : RECONNECT_PAUSE_MS);
    const settings = { ...parseUrl(this.#url), ...options };
    this.#nodes?.aim(settings);
    const redis = new Redis({
      ...settings,
      protocol: 2,
      replyMapping: "legacy",
      maxRetriesPerRequest: null,
      retryStrategy: pause,
      sentinelRetryStrategy: () => (this.#followsFailover ? pause() : null),
      sentinelCommandTimeout: CONNECT_LIMIT_MS / 3,
      // 2 has the command sent again.
      reconnectOnError: ({ message }) =>
        this.#followsFailover && (this.#nodes?.follow(message) || NOT_PRIMARY.test(message)) && 2,
      // Finds a server that vanished without closing the socket. Blocking reads return well within it.
      socketTimeout: Math.max(10_000, 3 * clusterTiming().lost),
      disconnectTimeout: 200,
      // Managed servers may lack INFO and CLIENT.
      enableReadyCheck: false,
      disableClientInfo: true,
    });
    this.#all.add(redis);
    // BullMQ listens here once for each queue, and ioredis prints errors that nobody listens to.
    redis.setMaxListeners(Infinity).on("error", () => undefined);
    // Each read that a demoted server refuses closes the socket once more.
    redis.on("connect", () => redis.stream.setMaxListeners(0));
    redis.on("reconnecting", () => this.#nodes?.aim(redis.options));
    redis.on("end", () => this.#all.delete(redis)).on("connecting", () => this.#all.add(redis));
    // BullMQ copies a connection to wait on. A copy must end with the rest, or it would keep the process alive.
    const duplicate = ({ connectionName }: RedisOptions = {}) => endingAtOnce(this.#create({ connectionName }));
    // By its connections' names, BullMQ's tools count the workers. A server that refuses them must still do.
    const client = (...args: string[]) => redis.call("client", ...args).catch(() => "OK");
    return Object.assign(redis, { duplicate, client });
  }
}

/**
 * BullMQ ends a connection whose wait is overdue, and opens it again only if no error comes in between. After a pause of
 * this process, the socket's own timeout would be that error. A socket that is destroyed at once has no more errors.
 */
function endingAtOnce(redis: Redis): Redis {
  const end = redis.disconnect.bind(redis);
  const disconnect = (reconnect?: boolean) => {
    end(reconnect);
    if (redis.status === "ready") redis.stream.destroy();
  };
  return Object.assign(redis, { disconnect });
}

async function connect(redis: Redis, url: string, signal: AbortSignal | undefined): Promise<void> {
  signal?.throwIfAborted();
  let timer: NodeJS.Timeout | undefined;
  let onAbort = () => {};
  try {
    await new Promise((resolve, reject) => {
      timer = setTimeout(() => reject(new Error(`no answer in ${CONNECT_LIMIT_MS / 1000} s`)), CONNECT_LIMIT_MS);
      signal?.addEventListener("abort", (onAbort = () => reject(new Error("stopped"))));
      redis.once("error", reject);
      redis
        .connect()
        .then(() => redis.ping())
        .then(resolve, reject);
    });
  } catch (error) {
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
    : /sentinel/i.test(reason)
      ? "Check the sentinels' addresses, and the name that they know the primary by."
      : "Check the address, that the server is running, and whether it expects redis:// or rediss://.";
  // An unknown command is quoted back with its arguments, and those of AUTH are secret.
  return new InputError(
    `Cannot reach Redis at ${redactUrl(url)}: ${reason.replace(/, with args.*|\.$/s, "")}. ${advice}`,
  );
}
