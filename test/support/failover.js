// Redis servers that fail over, as managed ones do.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { startLink } from "./link.js";
import { freePort, startProcess, startRedis, until } from "./redis.js";

async function startPair() {
  const start = () => startRedis(["--repl-diskless-sync-delay", 0, "--repl-diskless-load", "swapdb"]);
  const pair = { primary: await start(), standby: await start() };
  await pair.standby.client.replicaof("127.0.0.1", pair.primary.port);
  await until(async () => /master_link_status:up/.test(await pair.standby.client.info("replication")));
  return Object.assign(pair, { stop: () => Promise.all([pair.primary.stop(), pair.standby.stop()]) });
}

/** A primary and a standby behind one address. A demoted primary keeps its connections, and answers READONLY. */
export async function startBehindOneAddress() {
  const pair = await startPair();
  const link = await startLink(pair.primary.port);
  return {
    pair,
    link,
    url: link.url,
    /** `meanwhile` is awaited while the address still leads to the old primary. What that takes in last is lost. */
    async failOver(meanwhile) {
      [pair.primary, pair.standby] = [pair.standby, pair.primary];
      await pair.primary.client.replicaof("NO", "ONE");
      await pair.standby.client.replicaof("127.0.0.1", pair.primary.port);
      await meanwhile?.();
      link.target = pair.primary.port;
    },
    stop: () => (link.close(), pair.stop()),
  };
}

/** A primary and a standby that a real Sentinel watches. Its configuration is kept in `folder`. */
export async function startWithSentinel(folder, password) {
  const [pair, port, file] = [await startPair(), await freePort(), join(folder, "sentinel.conf")];
  const settings = [`port ${port}`, "bind 127.0.0.1", `requirepass ${password}`];
  const watch = [`sentinel monitor main 127.0.0.1 ${pair.primary.port} 1`, "sentinel down-after-milliseconds main 500"];
  writeFileSync(file, [...settings, ...watch, ""].join("\n"));
  const sentinel = startProcess("redis-server", [file, "--sentinel"]);
  await sentinel.printed(/\+slave/);
  const client = new Redis({ host: "127.0.0.1", port, password, protocol: 2 });
  await until(async () => (await client.call("SENTINEL", "REPLICAS", "main"))[0].includes("ok"));
  return {
    pair,
    client,
    url: `redis+sentinel://127.0.0.1:${await freePort()},127.0.0.1:${port}/main?sentinelPassword=${password}`,
    stop: () => (client.disconnect(), Promise.all([sentinel.kill(), pair.stop()])),
  };
}
