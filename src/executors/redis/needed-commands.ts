import type { Redis } from "ioredis";
import { InputError, messageOf } from "../../errors.js";
import { redactUrl } from "./address.js";
import { explainRefusal } from "./connection.js";

/** Ours and those of BullMQ's scripts, by how many arguments they take at least. */
const COMMANDS = [
  "EXISTS GET HGETALL INCR LLEN MGET PERSIST PTTL RPOP SCARD SMEMBERS ZCARD ZPOPMIN",
  "BLPOP BZPOPMIN EVAL EVALSHA HDEL HEXISTS HGET HMGET LINDEX LPUSH PEXPIRE RENAME RPOPLPUSH RPUSH SADD SET SREM ZREM ZSCORE",
  "HINCRBY HMSET HSET LRANGE LREM LSET LTRIM XREAD XTRIM ZADD ZRANGE ZRANGEBYSCORE ZREMRANGEBYRANK ZREMRANGEBYSCORE ZREVRANGE ZREVRANGEBYSCORE",
  "XADD DEL",
];

/** Tries each on a scratch key. The arguments are nonsense, which only a server that has the command complains of. */
export async function checkCommands(redis: Redis, url: string, key: string): Promise<void> {
  const tries = COMMANDS.flatMap((names, index) =>
    names.split(" ").map(async (name) => {
      const tried = redis.call(name, ...new Array<string>(index + 1).fill(key));
      return { name, answer: await tried.then(() => "", messageOf) };
    }),
  );
  const answers = await Promise.all(tries);
  const missing = answers.filter(({ answer }) =>
    /unknown command|^NOPERM.* run the|^ERR.*not (allowed|supported)/i.test(answer),
  );
  if (missing.length > 0) {
    throw new InputError(
      `Redis at ${redactUrl(url)} lacks or denies commands that Headstart needs: ${missing.map(({ name }) => name).join(", ")}. Enable them for this user; see docs/cluster.md.`,
    );
  }
  const refusal = answers.map(({ answer }) => explainRefusal(url, answer)).find(Boolean);
  if (refusal) throw refusal;
}
