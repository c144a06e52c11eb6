import assert from "node:assert/strict";
import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { dashboard } from "../../dist/index.js";
import { lockFolder } from "../../dist/io/folder-lock.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { logText, planEvent, roundEvent } from "./made-up-run.js";

const begun = logText([{ type: "start", command: "train", resumed: false }, planEvent(0), roundEvent(1)]);

describe("the dashboard's server", () => {
  let folder, server;
  const open = async (path, options) => (await once(request(server.url, { path, ...options }).end(), "response"))[0];
  const body = async (path) => text(await open(path));
  const code = async (path, options) => (await open(path, options)).resume().statusCode;
  const runs = async () => JSON.parse(await body("/status")).runs;
  const log = (events) => appendFileSync(join(folder, "events.jsonl"), logText(events));
  beforeEach(async () => {
    folder = scratchFolder();
    server = await dashboard(folder, { host: "127.0.0.1", port: 0 });
  });
  afterEach(() => server.close());

  it("tells a run that has not begun from a live, a killed and a failed one", async () => {
    const state = async () => (await runs())[0].state;
    assert.equal(await state(), "waiting");
    const unlock = await lockFolder(
      writeTree(folder, { "events.jsonl": begun, "run.json": '{"format":"headstart-run"' }),
    );
    assert.equal(await state(), "running");
    await unlock();
    assert.equal(await state(), "stopped");
    log([{ type: "end", status: "failed", message: "Cannot reach redis://me:s3cret@queue.example." }]);
    assert.deepEqual((await runs())[0].end, { status: "failed", message: "Cannot reach <Redis address>." });
  });

  it("gives Prometheus each family once, with labels escaped", async () => {
    const worker = {
      type: "worker",
      worker: 'a"\\\nb',
      state: "alive",
      threads: 1,
      jobs: 3,
      examples: 9,
      busySeconds: 1,
    };
    writeTree(folder, { "one/events.jsonl": begun + logText([worker]), "two/events.jsonl": begun });
    const lines = (await body("/metrics")).split("\n");
    assert.ok(lines.includes(String.raw`headstart_worker_jobs_total{run="one",worker="a\"\\\nb"} 3`));
    assert.ok(lines.includes('headstart_replica_loss{run="two",replica="2"} 3'));
    assert.ok(lines.includes("# TYPE headstart_worker_jobs_total counter"));
    assert.equal(new Set(lines).size, lines.length);
    for (const line of lines.slice(0, -1)) assert.match(line, /^(# (HELP|TYPE) \w+ .+|\w+\{.+\} [\d.e+-]+)$/);
  });

  it("finds runs that appear in a folder, and nothing else there", async () => {
    writeTree(folder, { "run-10/events.jsonl": begun, "notes/todo.txt": "", "README.md": "" });
    assert.equal((await runs()).length, 1);
    writeTree(folder, { "run-9/events.jsonl": begun });
    assert.deepEqual(
      (await runs()).map(({ name }) => name),
      ["run-9", "run-10"],
    );
  });

  it("serves a run's report, and no file by its path", async () => {
    writeTree(folder, { "a/events.jsonl": begun, "a/report.html": "A", "a/b/report.html": "B", "c/report.html": "C" });
    assert.equal(await body("/report?run=a"), "A");
    for (const path of [
      "/a/events.jsonl",
      "/a/report.html",
      "/report?run=a/b",
      "/report?run=c",
      "/report?run=c/../a",
      "//",
    ]) {
      assert.equal(await code(path), 404, path);
    }
    assert.equal(await code("/status", { method: "POST" }), 405);
  });

  it("answers only to its own names", async () => {
    for (const host of ["localhost:9000", "127.0.0.1", "[::1]:80"])
      assert.equal(await code("/", { headers: { host } }), 200);
    for (const host of ["other.example", "localhost.other.example", "127.0.0.1.other.example:80"]) {
      assert.equal(await code("/status", { headers: { host } }), 403, host);
    }
  });

  it("refuses a port that is taken", async () => {
    const port = Number(new URL(server.url).port);
    await assert.rejects(dashboard(folder, { host: "127.0.0.1", port }), {
      name: "InputError",
      message: /in use.*--port/,
    });
  });

  it("sends open pages the final state before it closes", async () => {
    const stream = text(await open("/stream"));
    log([{ type: "end", status: "finished" }]);
    await server.close();
    const [last, farewell] = (await stream).trim().split("\n\n").slice(-2);
    assert.equal(JSON.parse(last.slice("data:".length)).runs[0].state, "finished");
    assert.match(farewell, /^event: closed/);
  });
});
