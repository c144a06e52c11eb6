import type { Redis } from "ioredis";
import type { Keys, Role } from "./keys.js";

/** The presence of each live member, unparsed, and the ids of the dead. Redis's clock alone decides who is alive. */
export async function listMembers(redis: Redis, keys: Keys, role: Role) {
  const ids = await redis.smembers(keys.members(role));
  const texts = ids.length > 0 ? await redis.mget(ids.map((id) => keys.presence({ role, id }))) : [];
  return { present: texts.filter((text) => text !== null), absent: ids.filter((_, index) => texts[index] === null) };
}
