// Serves Bull Board for a cluster's queues, on loopback. Usage: node scripts/board.js <redis address> [prefix] [port]
import { createBullBoard } from "@bull-board/api";
import { BullMQAdapter } from "@bull-board/api/bullMQAdapter";
import { HonoAdapter } from "@bull-board/hono";
import { serve } from "@hono/node-server";
import { serveStatic } from "@hono/node-server/serve-static";
import { Queue } from "bullmq";
import { parseUrl } from "../dist/executors/redis/address.js";
import { status } from "../dist/index.js";

const [redis, redisPrefix = "headstart", port = 0] = process.argv.slice(2);
const { workers } = await status({ redis, redisPrefix });
const options = { connection: parseUrl(redis), prefix: `${redisPrefix}:queue`, skipMetasUpdate: true };
const names = ["jobs", ...workers.map(({ id }) => `worker-${id}`)];
const serverAdapter = new HonoAdapter(serveStatic);
createBullBoard({
  queues: names.map((name) => new BullMQAdapter(new Queue(name, options), { readOnlyMode: true })),
  serverAdapter,
});
const address = { hostname: "127.0.0.1", port: Number(port) };
serve({ ...address, fetch: serverAdapter.registerPlugin().fetch }, ({ port }) =>
  console.log(`http://127.0.0.1:${port}/`),
);
