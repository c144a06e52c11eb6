import assert from "node:assert/strict";
import { appendFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { LogFollower } from "../../dist/runs/history/log-follower.js";
import { scratchFolder } from "../support/folders.js";
import { logText, planEvent, roundEvent, writeLongLog } from "./made-up-run.js";

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);
const start = (time, resumed = false) => ({ time, type: "start", command: "train", resumed });
const validation = (round, best) => ({ type: "validation", round, epoch: round / 10, scores: { loss: 1 }, best });

describe("following an event log", () => {
  let path, read;
  const append = (events) => appendFileSync(path, logText(events));
  const rounds = async () => (await read()).curves.rounds.map(({ round }) => round);
  beforeEach(() => {
    path = join(scratchFolder(), "events.jsonl");
    const follower = new LogFollower(path);
    read = async () => (await follower.read()).summary();
  });

  it("waits for the rest of a line that is cut inside a character", async () => {
    assert.deepEqual((await read()).notices, []);
    const line = Buffer.from(logText([{ type: "notice", code: "a", message: "猫" }]));
    writeFileSync(path, line.subarray(0, -4));
    assert.deepEqual((await read()).notices, []);
    appendFileSync(path, line.subarray(-4));
    assert.deepEqual((await read()).notices, [{ code: "a", message: "猫" }]);
  });

  it("passes over damaged lines, endless ones and unknown events", async () => {
    append([roundEvent(1), { type: "from-the-future" }, roundEvent(2, { losses: "none" })]);
    appendFileSync(path, `null\n{"time":1,"type":"rou\n${"\0".repeat(3e6)}\n`);
    append([roundEvent(3)]);
    assert.deepEqual(await rounds(), [1, 3]);
  });

  it("counts an event once when readers overlap", async () => {
    append(range(1, 300).map((round) => roundEvent(round)));
    assert.deepEqual(
      (await Promise.all([read(), read(), read()])).map(({ syncs }) => syncs),
      [300, 300, 300],
    );
  });

  it("starts again when the log is replaced by a longer or a shorter one, or removed", async () => {
    append([start(1000), roundEvent(7)]);
    assert.deepEqual(await rounds(), [7]);
    writeFileSync(path, logText([start(2000), roundEvent(1), roundEvent(2)]));
    assert.deepEqual(await rounds(), [1, 2]);
    writeFileSync(path, logText([start(2000)]));
    assert.deepEqual(await rounds(), []);
    rmSync(path);
    assert.equal((await read()).updatedAt, null);
  });

  it("forgets the rounds that a resumed run does again", async () => {
    append([
      start(0),
      planEvent(0),
      ...range(1, 5).flatMap((round) => [roundEvent(round), validation(round, round !== 3)]),
    ]);
    append([{ type: "end", status: "interrupted" }, start(0, true), planEvent(3), roundEvent(4, { losses: [8, 10] })]);
    const { curves, syncs, end } = await read();
    assert.deepEqual(
      curves.rounds.map(({ loss }) => loss),
      [2, 1, 0.66667, 9],
    );
    assert.deepEqual(
      curves.validations.map(({ round }) => round),
      [1, 2, 3],
    );
    assert.deepEqual([syncs, end], [4, null]);
  });

  it("keeps the count of syncs when a long run is resumed inside a merged point", async () => {
    append([...range(1, 3000).map((round) => roundEvent(round)), planEvent(2003), roundEvent(2004)]);
    assert.equal((await read()).syncs, 2004);
  });

  it("times stages and what is left, without the pause before a resume", async () => {
    const progress = (time, stage, done) => ({ time, type: "progress", stage, done, total: 100, unit: "rows" });
    append([start(0), progress(4000, "featurize", 100), progress(5000, "train", 10)]);
    append([start(900_000, true), progress(901_000, "train", 20), progress(903_000, "train", 40)]);
    const { stages, current, seconds } = await read();
    assert.deepEqual(
      stages.map((stage) => [stage.stage, stage.seconds]),
      [
        ["featurize", 4],
        ["train", 4],
      ],
    );
    assert.deepEqual(current, { stage: "train", perSecond: 10, secondsLeft: 6 });
    assert.equal(seconds, 8);
  });

  it("follows each worker's pace, loss and retries", async () => {
    const worker = (time, state, examples, busySeconds) => ({
      ...{ time, type: "worker", worker: "__proto__", state, threads: 2, jobs: 1, examples, busySeconds },
    });
    append([worker(0, "joined", 0, 0), worker(2000, "alive", 50, 1), worker(4000, "alive", 250, 4)]);
    const [active] = (await read()).workers;
    assert.deepEqual([active.state, active.examplesPerSecond, active.busy], ["active", 100, 0.75]);
    append([worker(5000, "lost", 250, 4), { type: "retry", job: "embed", worker: "__proto__", reason: "lost" }]);
    const { workers, counts } = await read();
    assert.deepEqual([workers[0].state, workers[0].retries], ["lost", 1]);
    assert.deepEqual(counts, { joined: 1, lost: 1, retries: 1, resumes: 0 });
  });

  it("holds a long log in a summary of bounded size, with its totals, its best and its end", async () => {
    writeLongLog(path, 40_000);
    const { curves, syncs, workers, incidents, counts } = await read();
    assert.ok(curves.rounds.length <= 400 && curves.validations.length <= 402);
    assert.deepEqual([workers.length, incidents.length], [2000, 100]);
    assert.deepEqual([syncs, counts.lost, curves.rounds.at(-1).round], [2500, 10_000, 10_000]);
    assert.ok(curves.rounds.every(({ loss }) => loss === 0.5));
    assert.deepEqual([curves.validations.find(({ best }) => best).round, curves.validations.at(-1).round], [7, 10_000]);
  });
});
