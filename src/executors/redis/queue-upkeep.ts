// BullMQ keeps a queue's keys for ever. Ours belong to one worker process, and must not outlive it.
import type { Redis } from "ioredis";
import type { Keys } from "./keys.js";
import { luaScript } from "./lua-script.js";
import type { Membership } from "./membership.js";

const QUEUE_KEYS = `{ "wait", "active", "marker", "id", "meta", "events" }`;

// Nobody reads the stream of events, which by default grows to 10,000 entries a queue.
const renew = luaScript<null>(`
  local queue = ARGV[1]
  if redis.call("EXISTS", queue .. "meta") == 1 then redis.call("HSET", queue .. "meta", "opts.maxLenEvents", 10) end
  for _, name in ipairs(${QUEUE_KEYS}) do redis.call("PEXPIRE", queue .. name, ARGV[2]) end
  for i = 3, #ARGV do redis.call("PEXPIRE", queue .. ARGV[i], ARGV[2]) end`);

const remove = luaScript<null>(`
  local queue = ARGV[1]
  if redis.call("EXISTS", KEYS[1]) == 1 then
    if redis.call("EXISTS", queue .. "wait", queue .. "active") > 0 then return end
  else
    redis.call("DEL", KEYS[2])
    redis.call("SREM", KEYS[3], ARGV[2])
  end
  for _, state in ipairs({ "wait", "active" }) do
    for _, id in ipairs(redis.call("LRANGE", queue .. state, 0, -1)) do
      redis.call("DEL", queue .. id, queue .. id .. ":lock")
    end
  end
  for _, name in ipairs(${QUEUE_KEYS}) do redis.call("DEL", queue .. name) end`);

/** Gives a worker's queue, and the named jobs in it, a new time to live. */
export async function renewQueue(membership: Membership, worker: string, jobIds: Iterable<string>): Promise<void> {
  const { control, keys, timing } = membership;
  await renew(control, [], `${keys.queues}:${worker}:`, timing.expiry, ...jobIds);
}

/** Removes a queue that is empty, or whose worker is gone. The next job brings it back. */
export async function removeUnusedQueue({ control, keys }: Membership, worker: string): Promise<void> {
  const member = { role: "worker", id: worker } as const;
  const owner = [keys.presence(member), keys.inbox(member), keys.members("worker")];
  await remove(control, owner, `${keys.queues}:${worker}:`, worker);
}

/** Jobs in a queue that its worker has not picked up. */
export function queueDepth(redis: Redis, keys: Keys, worker: string): Promise<number> {
  return redis.llen(`${keys.queues}:${worker}:wait`);
}
