import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { writeRunReport } from "../../dist/pages/run-report.js";
import { wilsonInterval } from "../../dist/statistics/intervals.js";
import { taskNamed } from "../../dist/tasks/registry.js";
import { scratchFolder } from "../support/folders.js";
import { largestRun, madeUpRun, viewOf } from "./made-up-run.js";

const times = (count, split, label, predicted, confidence = 0.6) =>
  Array.from({ length: count }, (_, index) => [`${label}/${index}`, split, label, predicted, confidence]);

async function reportOf(rows, change = () => {}) {
  const folder = scratchFolder();
  const run = madeUpRun(folder, [...new Set(rows.flatMap((row) => row.slice(2, 4)))], rows);
  change(run);
  await writeRunReport(folder, taskNamed("classify"), run);
  const html = readFileSync(join(folder, "report.html"), "utf8");
  return { html, ...viewOf(html) };
}

const codesOf = async (...input) => (await reportOf(...input)).findings.map(({ code }) => code);
const flawless = (split, count) => [...times(count, split, "a", "a"), ...times(count, split, "b", "b")];

describe("what a report says", () => {
  it("gives the Wilson intervals of Newcombe (1998)", () => {
    const interval = (hits, trials) => wilsonInterval(hits / trials, trials).map((end) => end.toFixed(4));
    assert.deepEqual(interval(81, 263), ["0.2553", "0.3662"]);
    assert.deepEqual(interval(0, 20), ["0.0000", "0.1611"]);
    assert.deepEqual(interval(1, 29), ["0.0061", "0.1718"]);
  });

  it("lists the most confident mistakes first, and measures calibration", async () => {
    const rows = [
      ["w", "test", "a", "b", 0.55],
      ["x", "test", "=1+1", "a", 1],
      ["y", "test", "a", "a", 0.95],
      ["z,\n", "test", "b", "a", 0.7],
    ];
    const [{ mistakes, calibration }] = (await reportOf(rows)).sections.splits;
    assert.deepEqual(
      mistakes.map(({ path, label }) => [path, label]),
      [
        ["x", "=1+1"],
        ["z,\n", "b"],
        ["w", "a"],
      ],
    );
    assert.equal(calibration.error.toFixed(4), ((0.55 + 0.7 + 0.95) / 4).toFixed(4));
  });

  it("finds nothing in a good run", async () => {
    assert.deepEqual(await codesOf([...flawless("train", 50), ...flawless("test", 50)]), []);
  });

  it("finds overfitting, and weak, confused and tiny classes", async () => {
    const test = [...times(100, "test", "a", "a"), ...times(60, "test", "b", "a"), ...times(40, "test", "b", "b")];
    const codes = await codesOf([...flawless("train", 9), ...test]);
    assert.deepEqual(codes, ["overfitting", "weak-classes", "confused-classes", "tiny-classes"]);
  });

  it("finds a model that is sure and no better than a guess, on too few examples", async () => {
    const codes = await codesOf([...times(3, "test", "a", "a", 0.99), ...times(3, "test", "b", "a", 0.99)]);
    assert.deepEqual(codes, ["no-better-than-guessing", "few-held-out", "overconfident"]);
  });

  it("passes on the run's notices, and tells of a fallback, skipped files and a missing test", async () => {
    const codes = await codesOf(flawless("train", 50), (run) => {
      run.notices = [{ code: "duplicates-across-splits", message: "Some are in two splits." }];
      run.record.backbone = { name: "bundled", isFallback: true };
      run.data.skipped = [{ path: "x.jpg", reason: "empty" }];
    });
    assert.deepEqual(codes, ["nothing-held-out", "fallback-backbone", "skipped-files", "duplicates-across-splits"]);
  });

  it("holds no Redis address, and no web address's password or token", async () => {
    const { html, job } = await reportOf(flawless("test", 50), (run) => {
      run.notices = [{ code: "x", message: 'Start headstart worker --redis "rediss://me:s3cret@queue.example:6380".' }];
      run.record.backbone = { name: "https://me:s3cret@models.example/@lab/m.onnx?token=s3cret" };
      run.record.options.backbone = run.record.backbone.name;
    });
    assert.doesNotMatch(html, /s3cret|queue\.example|rediss?:\/\//);
    assert.equal(job.backbone, "https://models.example/@lab/m.onnx");
  });

  it("carries the licences of the libraries in it", async () => {
    assert.match((await reportOf(flawless("test", 1))).html, /chart\.js \d[^]*?Permission is hereby granted/);
  });

  it("stays under 5 MB for 257 classes and 30,000 images", async () => {
    const folder = scratchFolder();
    await writeRunReport(folder, taskNamed("classify"), await largestRun(folder));
    const file = readFileSync(join(folder, "report.html"));
    const mistakes = viewOf(String(file)).sections.splits.flatMap((split) => split.mistakes);
    assert.equal(mistakes.filter(({ thumbnail }) => thumbnail).length, 96);
    assert.ok(file.length < 5e6, `${file.length} bytes`);
  });
});
