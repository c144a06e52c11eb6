import type { Monitor } from "../../../events.js";
import type { Membership } from "../membership.js";

const SMALLEST_BUDGET = 2 ** 20;

/** The budget, lowered where the server has less room. It also warns of a server that evicts keys. */
export async function fitBudget({ control }: Membership, budgetBytes: number, monitor: Monitor): Promise<number> {
  // A managed server may not have INFO.
  const lines = (await control.info("memory").catch(() => "")).split("\r\n");
  const info = new Map(lines.map((line) => line.split(":", 2) as [string, string]));
  const [limit, used, policy] = ["maxmemory", "used_memory", "maxmemory_policy"].map((field) => info.get(field));
  if (!Number(limit)) return budgetBytes;
  if (policy !== "noeviction") {
    const message = `Redis has maxmemory-policy ${policy}, so it may drop jobs when it fills, and they must be redone. Set it to noeviction.`;
    monitor.emit({ type: "notice", code: "redis-eviction", message });
  }
  // The rest is for Redis's buffers and its allocator's rounding.
  const room = Math.max(SMALLEST_BUDGET, Math.floor(0.6 * (Number(limit) - Number(used))));
  if (room >= budgetBytes) return budgetBytes;
  const message = `Redis is short of memory, so this run keeps at most ${Math.round(room / 2 ** 20)} MB there.`;
  monitor.emit({ type: "notice", code: "redis-budget", message });
  return room;
}
