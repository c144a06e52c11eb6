// A Redis Cluster on loopback, with what `startRedis` gives for one server.
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort, startRedis, until } from "./redis.js";

const isUp = async ({ client }) => /cluster_state:ok/.test(await client.cluster("INFO"));

/** Three primaries. The address is that of one which lacks the default prefix's keys, and `client` leads to the one that has them. */
export async function startRedisCluster(settings = [], login = {}) {
  const folder = mkdtempSync(join(process.env.HEADSTART_TEST_SCRATCH ?? tmpdir(), "redis-cluster-"));
  const nodes = [];
  async function addNode() {
    const bus = await freePort();
    const own = [
      "--cluster-enabled",
      "yes",
      "--cluster-port",
      bus,
      "--cluster-config-file",
      join(folder, `${bus}.conf`),
    ];
    const quick = ["--cluster-node-timeout", 1000, "--repl-diskless-sync-delay", 0];
    const node = await startRedis([...own, ...quick, "--masterauth", login.password ?? "", ...settings], login);
    node.id = await node.client.cluster("MYID");
    for (const other of nodes) await other.client.call("CLUSTER", "MEET", "127.0.0.1", node.port, bus);
    nodes.push(node);
    return node;
  }
  for (let at = 0; at < 3; at++) {
    const { client } = await addNode();
    await client.call("CLUSTER", "ADDSLOTSRANGE", at * 5462, Math.min(16383, (at + 1) * 5462 - 1));
  }
  const allUp = () => until(async () => (await Promise.all(nodes.map(isUp))).every(Boolean));
  await allUp();
  const slot = await nodes[0].client.cluster("KEYSLOT", "{headstart}");
  const [owner, other] = [0, 1].map((step) => nodes[(Math.floor(slot / 5462) + step) % 3]);

  return {
    ...{ owner, other, url: other.url, prefix: "{headstart}", keys: owner.keys, leftovers: owner.leftovers },
    get client() {
      return owner.client;
    },
    start: () => Promise.all(nodes.map((node) => node.start())).then(allUp),
    stop: () => Promise.all(nodes.map((node) => node.stop())),

    /** One that takes over when the owner dies. */
    async addReplica() {
      const replica = await addNode();
      await until(() => replica.client.cluster("REPLICATE", owner.id).catch(() => false));
      await until(async () => /master_link_status:up/.test(await replica.client.info("replication")));
      for (const { client } of nodes) await until(async () => /slave/.test(await client.cluster("NODES")));
      return replica;
    },

    /** Moves the keys to the other node a few at a time, as resharding does. */
    async reshard() {
      await other.client.cluster("SETSLOT", slot, "IMPORTING", owner.id);
      await owner.client.cluster("SETSLOT", slot, "MIGRATING", other.id);
      const auth = login.password ? ["AUTH", login.password] : [];
      for (let keys; (keys = await owner.client.cluster("GETKEYSINSLOT", slot, 3)).length > 0;)
        await owner.client.call("MIGRATE", "127.0.0.1", other.port, "", 0, 5000, "REPLACE", ...auth, "KEYS", ...keys);
      for (const { client } of [other, owner]) await client.cluster("SETSLOT", slot, "NODE", other.id);
    },
  };
}
