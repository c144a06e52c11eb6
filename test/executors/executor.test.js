// What every executor promises, checked on each of them.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../../dist/errors.js";
import { fileBlob, memoryBlob } from "../../dist/executors/blob.js";
import { LocalExecutor } from "../../dist/executors/local.js";
import { scratchFolder } from "../support/folders.js";
import { recordingMonitor } from "../support/monitor.js";
import { until } from "../support/redis.js";
import { countRound, createGate, digestJob, entry, hashOf, job, MB, useCluster } from "./support/cluster.js";

describe("local executor", () => {
  const opened = [];
  afterEach(() => Promise.all(opened.splice(0).map((executor) => executor.close())));
  behavesAsAnExecutor(async (threads, signal) => {
    const monitor = recordingMonitor(signal);
    opened.push(new LocalExecutor({ threads, entry }, monitor));
    return { executor: opened.at(-1), monitor };
  });
});

describe("Redis executor", () => {
  const cluster = useCluster();
  behavesAsAnExecutor(async (threads, signal) => {
    await cluster.startRedis();
    await cluster.startWorker({ threads });
    return cluster.connect({}, signal);
  });
});

function behavesAsAnExecutor(open) {
  it("carries parameters and values exactly", async () => {
    const { executor } = await open(1);
    const odd = { numbers: [NaN, Infinity, -Infinity, -0, 0.1 + 0.2], text: ["\u0000NaN", "猫\n", ""], none: null };
    for (const params of [odd, JSON.parse('{"__proto__":{"a":1}}'), 7, undefined]) {
      assert.deepEqual((await executor.run(job("echo", params))).value, params);
    }
  });

  it("delivers every kind of blob intact", async () => {
    const { executor } = await open(1);
    const [first, second] = [randomBytes(3 * MB + 5), randomBytes(5000)];
    const files = [first, second].map((bytes) => {
      const path = join(scratchFolder(), "rows");
      writeFileSync(path, bytes);
      return path;
    });
    const pieces = { files, pieceBytes: 1000, file: Uint32Array.of(1, 0, 1), offset: Float64Array.of(4000, 7, 0) };
    const joined = Buffer.concat([second.subarray(4000), first.subarray(7, 1007), second.subarray(0, 1000)]);
    const shared = new Uint8Array(new SharedArrayBuffer(first.length));
    shared.set(first);
    const cases = [
      [memoryBlob(first.subarray(11)), first.subarray(11)],
      [memoryBlob(shared), first],
      [memoryBlob(second, { reused: true }), second],
      [memoryBlob(new Uint8Array(0)), ""],
      [memoryBlob(new Uint8Array(0), { reused: true }), ""],
      [fileBlob(files[0], first.length), first],
      [{ pieces, reused: true }, joined],
      [{ pieces, reused: false }, joined],
    ];
    const { value } = await executor.run(digestJob({ ...cases.map(([blob]) => blob) }));
    const expected = cases.map(([, bytes]) => hashOf(bytes));
    assert.deepEqual(value.hashes, expected);
  });

  it("returns outputs of any size in buffers of their own, and counts the bytes", async () => {
    const { executor } = await open(2);
    const inputs = [0, 10, 5000, 5 * MB + 1].map((size) => randomBytes(size));
    const jobs = inputs.map((data) => job("reverse", null, { inputs: { data: memoryBlob(data) } }));
    const results = await Promise.all(jobs.map((one) => executor.run(one)));
    for (const [index, { outputs, transferSeconds }] of results.entries()) {
      assert.equal(hashOf(outputs.reversed), hashOf(Buffer.from(inputs[index]).reverse()));
      assert.equal(outputs.reversed.buffer.byteLength, inputs[index].length);
      assert.ok(transferSeconds > 0);
    }
    assert.equal(executor.bytesExchanged, 2 * (10 + 5000 + 5 * MB + 1) + 3 * 3);
  });

  it("keeps each slot on one thread, and spreads the slots evenly", async () => {
    const { executor } = await open(2);
    assert.equal(executor.threads, 2);
    for (const round of [1, 2, 3]) {
      const values = await countRound(executor, 40, {}, { continues: round === 2 });
      assert.deepEqual(
        values.map(({ slot, count }) => [slot, count]),
        Array.from({ length: 40 }, (_, slot) => [slot, round]),
      );
      assert.equal(values.filter(({ thread }) => thread === values[0].thread).length, 20);
    }
  });

  it("shares jobs without a slot among its threads, and reports the totals", async () => {
    const { executor, monitor } = await open(2);
    const jobs = Array.from({ length: 20 }, () => job("count", { ms: 5 }, { examples: 3 }));
    const results = await Promise.all(jobs.map((one) => executor.run(one)));
    assert.equal(new Set(results.map(({ value }) => value[0].thread)).size, 2);
    assert.ok(results.every(({ computeSeconds }) => computeSeconds >= 0.004));
    await executor.close();
    const left = monitor.ofType("worker").filter(({ state }) => state === "left");
    const total = (field) => left.reduce((sum, event) => sum + event[field], 0);
    assert.deepEqual(["threads", "jobs", "examples"].map(total), [2, 20, 60]);
  });

  it("rejects with the handler's own error, and goes on", async () => {
    const { executor } = await open(1);
    const badInput = executor.run(job("fail", { message: "cats.jpg is empty", isInputError: true }));
    await assert.rejects(badInput, new InputError("cats.jpg is empty"));
    const broken = executor.run(job("fail", { message: "out of cheese" }));
    await assert.rejects(broken, { name: "HeadstartError", message: /out of cheese/ });
    await assert.rejects(executor.run(job("constructor", {})), /unknown kind of job "constructor"/);
    await assert.rejects(executor.run(job("digest", { names: 1 })), /invalid digest job/);
    const path = join(scratchFolder(), "short");
    writeFileSync(path, "abc");
    await assert.rejects(executor.run(digestJob({ rows: fileBlob(path, 10) })), /shorter than expected/);
    assert.equal((await executor.run(job("echo", 1))).value, 1);
  });

  it("runs a job again when its thread dies, but not for ever", async () => {
    const { executor, monitor } = await open(1);
    assert.equal((await executor.run(job("crash", { marker: join(scratchFolder(), "once") }))).value, "survived");
    assert.equal(monitor.ofType("retry").length, 1);
    await assert.rejects(executor.run(job("crash", {})), /thread died/);
  });

  it("rejects running and later jobs with the abort reason", async () => {
    const [controller, { gate, reached, open: openGate }] = [new AbortController(), createGate()];
    const { executor } = await open(1, controller.signal);
    const jobs = [0, 1, 2, 3].map(() => executor.run(job("count", { gate })));
    const pending = Promise.allSettled([...jobs, countRound(executor, 2, { gate })]);
    await reached();
    const reason = new Error("enough");
    controller.abort(reason);
    assert.ok((await pending).every((outcome) => outcome.reason === reason));
    await assert.rejects(executor.run(job("echo", 1)), reason);
    openGate();
  });

  it("frees what its jobs remembered when it closes", async () => {
    const { executor } = await open(1);
    const released = join(scratchFolder(), "released");
    await countRound(executor, 1, { released });
    assert.ok(!existsSync(released));
    await executor.close();
    await until(() => existsSync(released));
    await assert.rejects(executor.run(job("echo", 1)), /stopped/);
  });
}
