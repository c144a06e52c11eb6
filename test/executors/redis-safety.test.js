import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { inspect } from "node:util";
import { memoryBlob } from "../../dist/executors/blob.js";
import { parseUrl, redactUrl } from "../../dist/executors/redis/address.js";
import { PROTOCOL_VERSION } from "../../dist/executors/redis/protocol.js";
import { clusterStatus } from "../../dist/executors/redis/status.js";
import { scratchFolder } from "../support/folders.js";
import { freePort, until } from "../support/redis.js";
import { skipUnlessCi } from "../support/skips.js";
import { job, MB, useCluster } from "./support/cluster.js";

/** An InputError that matches, and holds the password nowhere. */
const refusal = (pattern) => (error) => {
  assert.equal(error.name, "InputError");
  assert.match(error.message, pattern);
  assert.doesNotMatch(inspect(error, { depth: 9 }), /s3cret/);
  return true;
};

describe("Redis addresses", () => {
  it("are read as redis-cli reads them", () => {
    const plain = { host: "box", port: 6379, db: 0, username: "", password: "" };
    assert.deepEqual(parseUrl("redis://box"), plain);
    assert.deepEqual(parseUrl("redis://word@box/"), { ...plain, password: "word" });
    assert.deepEqual(parseUrl("redis://ann:a%2Fb@c@[::1]:7000/3"), {
      ...{ host: "::1", port: 7000, db: 3 },
      ...{ username: "ann", password: "a/b@c" },
    });
    assert.deepEqual(parseUrl("rediss://box").tls, { servername: "box" });
    assert.deepEqual(parseUrl("valkey://box"), plain);
    assert.deepEqual(parseUrl("valkeys://box"), { ...plain, tls: { servername: "box" } });
  });

  it("may name sentinels and their primary", () => {
    assert.deepEqual(parseUrl("redis+sentinel://:word@one,two:7000/main/2?sentinelPassword=a%26b"), {
      sentinels: [
        { host: "one", port: 26379 },
        { host: "two", port: 7000 },
      ],
      ...{ name: "main", db: 2, username: "", password: "word", sentinelPassword: "a&b" },
    });
    assert.equal(parseUrl("valkeys+sentinel://one/main").enableTLSForSentinelMode, true);
    const shown = redactUrl("redis+sentinel://:s3cret@one,two/main?sentinelPassword=s3cret");
    assert.equal(shown, "redis+sentinel://:***@one,two/main?sentinelPassword=***");
  });

  it("have a part that is not supported named", () => {
    for (const [url, part] of [
      ["redis://:s3cret@box?family=6", /the option \?family is not supported/],
      ["redis://box?password=s3cret", /the option \?password is not supported/],
      ["redis+sentinel://box/main?sentinelPassword=s3cret&role=slave", /the option \?role is not supported/],
      ["memcached://:s3cret@box", /the scheme memcached:\/\/ is not supported/],
      ["unix:///run/redis.sock", /the scheme unix:\/\/ is not supported/],
      ["redis://:s3cret@box/main", /not the number of a database/],
      ["redis+sentinel://:s3cret@box", /the name of the primary/],
    ]) {
      assert.throws(() => parseUrl(url), refusal(part), url);
    }
  });

  it("are shown without the password", () => {
    assert.equal(redactUrl("rediss://ann:s3cret@box:7000/2"), "rediss://ann:***@box:7000/2");
    assert.equal(redactUrl("redis://:s3@cret@box"), "redis://:***@box");
    assert.equal(redactUrl("redis://s3cret@box"), "redis://***@box");
    assert.equal(redactUrl("redis://[::1]:6379"), "redis://[::1]:6379");
  });

  it("are refused when malformed, without quoting the password", () => {
    const passwords = ["s3cret/x", "1/s3cret", "x#s3cret", "x?s3cret", "s3cret%"].map(
      (word) => `redis://ann:${word}@box`,
    );
    const others = [
      "redis://ann:s3cret",
      "redis://box?password=s3cret",
      "redis://box?password=x@s3cret",
      "",
      "box:6379",
    ];
    for (const url of [...passwords, ...others, "http://:s3cret@box", "ann:s3cret@box", "redis://box/one"]) {
      assert.throws(() => parseUrl(url), refusal(/not a Redis address/), url);
    }
  });
});

describe("Redis executor's safety", () => {
  const cluster = useCluster();
  const roundTrip = async (executor) => {
    const inputs = { data: memoryBlob(randomBytes(2 * MB), { reused: true }), state: memoryBlob(randomBytes(9)) };
    assert.equal((await executor.run(job("reverse", null, { inputs }))).outputs.reversed.length, 2 * MB);
  };

  it("logs in with a password and never shows it", async () => {
    const { port, url } = await cluster.startRedis([], { password: "s3cret/#@" });
    const { executor, monitor } = await cluster.connect();
    const worker = await cluster.startWorker();
    await roundTrip(executor);
    const shown = JSON.stringify([monitor.events, worker.events, await clusterStatus({ url, prefix: "headstart" })]);
    assert.match(shown, /redis:\/\/:\*\*\*@127/);
    assert.doesNotMatch(shown, /s3cret/);
    for (const wrong of [`redis://:s3cret@127.0.0.1:${port}`, `redis://127.0.0.1:${port}`]) {
      await assert.rejects(cluster.connect({ url: wrong }), refusal(/password is wrong or missing/));
      await assert.rejects(cluster.startWorker({ url: wrong }), refusal(/password is wrong or missing/));
      await assert.rejects(clusterStatus({ url: wrong, prefix: "headstart" }), refusal(/password is wrong or missing/));
    }
  });

  it("works as an ACL user confined to its prefix, in its own database", async () => {
    const redis = await cluster.startRedis([], { password: "admin" });
    await redis.client.acl("SETUSER", "ann", "on", ">s3cret", "~team:a:*", "+@all", "-@dangerous", "+info");
    const address = { url: `redis://ann:s3cret@127.0.0.1:${redis.port}/2`, prefix: "team:a" };
    const worker = await cluster.startWorker(address);
    const { executor } = await cluster.connect(address);
    await roundTrip(executor);
    assert.deepEqual(await redis.keys(), []);
    await executor.close();
    await worker.stop();
    assert.deepEqual(await redis.client.acl("LOG"), []);
    await assert.rejects(cluster.connect({ ...address, prefix: "team:b" }), refusal(/denies.*--redis-prefix/));
  });

  it("works without INFO, CLIENT and CONFIG, and names the commands that it cannot do without", async () => {
    const without = (...names) => names.flatMap((name) => ["--rename-command", name, ""]);
    const redis = await cluster.startRedis(without("INFO", "CLIENT", "CONFIG"));
    const worker = await cluster.spawnWorker("a");
    await roundTrip((await cluster.connect()).executor);
    assert.deepEqual(worker.stderr, []);
    await redis.client.acl("SETUSER", "ann", "on", ">s3cret", "~*", "+@all", "-eval", "-xadd");
    const url = `redis://ann:s3cret@127.0.0.1:${redis.port}`;
    await assert.rejects(cluster.connect({ url }), refusal(/commands that Headstart needs: EVAL, XADD\./));
    await cluster.startRedis(without("BZPOPMIN"));
    await assert.rejects(cluster.startWorker(), refusal(/commands that Headstart needs: BZPOPMIN\./));
  });

  it("keeps clusters with different prefixes apart", async () => {
    await cluster.startRedis();
    await cluster.startWorker({ prefix: "one" });
    assert.equal((await cluster.connect({ prefix: "two" })).executor.threads, 0);
    await assert.rejects(cluster.connect({ prefix: "a b" }), refusal(/--redis-prefix "a b"/));
  });

  it("speaks TLS, and checks the certificate", async function () {
    const [key, certificate] = ["key.pem", "certificate.pem"].map((name) => join(scratchFolder(), name));
    const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1";
    if (spawnSync("openssl", [...request.split(" "), "-keyout", key, "-out", certificate]).error)
      skipUnlessCi(this, "openssl is not installed (Debian: apt install openssl)");
    const port = await freePort();
    const files = ["--tls-cert-file", certificate, "--tls-key-file", key];
    await cluster.startRedis(["--tls-port", port, "--tls-auth-clients", "no", ...files]);
    const url = `rediss://127.0.0.1:${port}`;
    await cluster.spawnWorker("a", { url }, { NODE_EXTRA_CA_CERTS: certificate });
    await roundTrip((await cluster.connect()).executor);
    await assert.rejects(cluster.connect({ url }), refusal(/certificate.*NODE_EXTRA_CA_CERTS/));
    await assert.rejects(cluster.connect({ url: url.replace("rediss", "redis") }), refusal(/Cannot reach.*rediss:/));
  });

  it("reports a server that is not there, and can be stopped while one says nothing", async () => {
    const url = `redis://:s3cret@127.0.0.1:${await freePort()}`;
    await assert.rejects(cluster.connect({ url }), refusal(/Cannot reach Redis.*ECONNREFUSED/));
    const controller = new AbortController();
    const mute = createServer((socket) => socket.once("data", () => controller.abort(new Error("enough"))));
    await once(mute.listen(0, "127.0.0.1"), "listening");
    cluster.defer(() => mute.close());
    await assert.rejects(
      cluster.connect({ url: `redis://127.0.0.1:${mute.address().port}` }, controller.signal),
      /enough/,
    );
  });

  it("refuses a worker of another protocol version by name", async () => {
    const { client, url } = await cluster.startRedis();
    const id = "0123456789abcdef";
    await client.set(`headstart:worker:${id}`, JSON.stringify({ id, name: "attic", protocol: PROTOCOL_VERSION + 1 }));
    await client.sadd("headstart:workers", id);
    const { executor, notices } = await cluster.connect();
    assert.equal(executor.threads, 0);
    assert.match(notices("worker-refused")[0].message, new RegExp(`attic.*protocol ${PROTOCOL_VERSION + 1}`));
    assert.equal((await clusterStatus({ url, prefix: "headstart" })).workers[0].state, "incompatible");
  });

  it("warns when workers may round differently", async () => {
    await cluster.startRedis();
    await Promise.all([cluster.startWorker(), cluster.spawnWorker("portable", {}, { HEADSTART_RUNTIME: "wasm" })]);
    const { notices } = await cluster.connect();
    assert.match(notices("mixed-workers")[0].message, /portable has the wasm runtime/);
  });

  it("refuses jobs that are malformed or name a path, and goes on serving", async () => {
    const { client, url } = await cluster.startRedis();
    const root = scratchFolder();
    const worker = await cluster.startWorker({ cacheFolder: join(root, "cache") });
    const [{ id }] = (await clusterStatus({ url, prefix: "headstart" })).workers;
    const queue = cluster.queue(`worker-${id}`);
    const part = { kind: "echo", params: "{}", inputs: [] };
    const assignment = (changes) => ({
      run: id,
      assignment: { protocol: PROTOCOL_VERSION, parts: [part], inputs: [], chunkBytes: 1024, ...changes },
    });
    const rows = { name: "rows", reused: true, size: 0 };
    const malformed = [
      "text",
      assignment({ protocol: PROTOCOL_VERSION + 1 }),
      { ...assignment(), run: "../run" },
      assignment({ parts: [{ ...part, thread: -1 }] }),
      assignment({ inputs: [{ ...rows, id: "../../outside".padEnd(64, "0") }] }),
      assignment({ inputs: [{ ...rows, pieces: { files: [join(root, "outside")] } }] }),
      assignment({ inputs: [{ ...rows, reused: false, id: "0", size: 2 ** 40 }] }),
    ];
    for (const data of [assignment(), ...malformed]) await queue.add("job", data);
    await until(
      async () => (await queue.getCompletedCount()) === 1 && (await queue.getFailedCount()) === malformed.length,
    );
    await client.rpush(`headstart:worker:${id}:inbox`, "{not json");
    const logged = (name) => worker.events.filter(({ event }) => event === name).length;
    await until(() => logged("job-refused") === malformed.length && logged("message-refused") === 1);
    const { executor } = await cluster.connect();
    await assert.rejects(executor.run(job("../module.js\nforged", {})), /unknown kind of job/);
    assert.ok(worker.events.every(({ message }) => !message.includes("\n")));
    assert.equal(readdirSync(root, { recursive: true }).length, 2, "only the cache and the worker's empty folder");
    await roundTrip(executor);
  });
});
