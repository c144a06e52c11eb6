import type { Redis } from "ioredis";
import { sha256 } from "../../io/sha256.js";

type Argument = string | number;
type Script<Result> = (redis: Redis, keys: string[], ...args: Argument[]) => Promise<Result>;

/** A script as a function. ioredis sends its text once on each connection, and its hash after that. */
export function luaScript<Result>(lua: string): Script<Result> {
  const name = `headstart${sha256(lua).slice(0, 12)}`;
  return (redis, keys, ...args) => {
    if (!(name in redis)) redis.defineCommand(name, { lua });
    const commands = redis as unknown as Record<string, (...args: Argument[]) => Promise<Result>>;
    return commands[name]!(keys.length, ...keys, ...args);
  };
}
