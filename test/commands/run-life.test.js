import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { evaluate, predict, run, train } from "../../dist/index.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { solidPng, writeTree } from "../support/images.js";
import { headstart, readJson } from "../support/jobs.js";
import { inFeaturizing, inTraining, snapshot, TINY, tintedFiles, tintedFolder } from "../support/life.js";
import { eventsFile, newFolder } from "../tasks/support/data.js";

const stopped = (command) => assert.rejects(command, { name: "AbortError" });
const resultOf = ({ weightsSha256, splits }) => ({ weightsSha256, splits });
const inEmptyFolder = async (input, options) => resultOf(await run(input, { ...options, out: newFolder() }));
const resumed = async (input, out, options) =>
  resultOf(await run(input, { out, resume: true, workers: 1, ...options }));

async function refusedWithoutChange(out, command, message) {
  const before = snapshot(out);
  await assert.rejects(command(), { name: "InputError", message });
  assert.deepEqual(snapshot(out), before);
}

describe("a run's life", () => {
  let photos, others, out;
  before(async () => ([photos, others] = [await tintedFolder(), await tintedFolder(9, 30)]));
  beforeEach(() => (out = newFolder()));

  it("resumes a forced run that was interrupted in featurizing, and not the run before it", async () => {
    const old = await run(photos, { ...TINY, out });
    await stopped(run(others, { ...TINY, out, force: true, epochs: 3, ...inFeaturizing() }));
    const codes = [];
    assert.deepEqual(
      await evaluate(out, undefined, { onProgress: ({ code }) => codes.push(code) }),
      JSON.parse(JSON.stringify(old)),
    );
    assert.deepEqual(codes, ["run-being-replaced"]);
    await refusedWithoutChange(out, () => resumed(photos, out), /began on .*, not /);
    await refusedWithoutChange(out, () => run(others, { ...TINY, out }), /unfinished run.*--resume/);
    assert.deepEqual(await resumed(others, out), await inEmptyFolder(others, { ...TINY, epochs: 3 }));
  });

  it("says that a run has finished only for the data that it finished on", async () => {
    const finished = resultOf(await run(photos, { ...TINY, out }));
    await refusedWithoutChange(out, () => resumed(others, out), /is not what the run .* began with/);
    rmSync(join(out, "features"), { recursive: true });
    await refusedWithoutChange(out, () => resumed(others, out), /is not what the run .* began with/);
    assert.deepEqual(await resumed(photos, out), finished);
  });

  it("keeps every option through an interruption in featurizing, and the replicas that --workers gave", async () => {
    const options = { ...TINY, imageSize: 32, hidden: [6], epochs: 3, test: 0.5, batchSize: 1, validation: 0 };
    const many = await tintedFolder(12);
    await stopped(run(many, { ...options, out, ...inFeaturizing() }));
    await refusedWithoutChange(out, () => resumed(many, out, { epochs: 4 }), /began with --epochs 3, not 4/);
    await refusedWithoutChange(out, () => resumed(many, out, { dropout: 0.5 }), /began without --dropout/);
    assert.deepEqual(await resumed(many, out, { workers: 2, seed: 1 }), await inEmptyFolder(many, options));
    assert.ok(!existsSync(join(out, "request.json")));
  });

  it("keeps its request when a bad file stops it partway", async () => {
    const flawed = writeTree(await tintedFolder(), { "red/junk.png": "junk" });
    await assert.rejects(run(flawed, { ...TINY, out, strict: true, test: 0.5 }), /Cannot read .*junk/);
    rmSync(join(flawed, "red/junk.png"));
    assert.deepEqual(await resumed(flawed, out), await inEmptyFolder(flawed, { ...TINY, test: 0.5 }));
  });

  it("is resumed after its backbone has moved", async () => {
    const backbone = join(scratchFolder(), "tiny.onnx");
    cpSync(TINY.backbone, backbone);
    await stopped(run(photos, { ...TINY, backbone, out, ...inFeaturizing() }));
    rmSync(backbone);
    assert.deepEqual(await resumed(photos, out, { backbone: TINY.backbone }), await inEmptyFolder(photos, TINY));
  });

  it("gives no scores for a model that was replaced while it was being evaluated", async () => {
    await run(photos, { ...TINY, out });
    const replace = () =>
      execFileSync(
        process.execPath,
        [join(projectRoot, "bin/headstart.cjs"), "run", photos, "--out", out, "--force", "--epochs", "1"],
        { stdio: "ignore" },
      );
    const onProgress = ({ stage, done, total }) => stage === "evaluate" && done === total && replace();
    await assert.rejects(evaluate(out, others, { workers: 1, onProgress }), /was replaced while/);
  });

  it("changes nothing when it refuses a --resume, so that the right one still works", async () => {
    const [events, options] = [eventsFile(), { task: "forecast", workers: 1, epochs: 6 }];
    await stopped(run(events, { ...options, out, ...inTraining() }));
    await refusedWithoutChange(
      out,
      () => resumed(events, out, { period: "quarter" }),
      /--period quarter.*Leave those flags out/,
    );
    assert.deepEqual(await resumed(events, out, options), await inEmptyFolder(events, options));
  });

  it("refuses a request before it embeds an image, and leaves no folder", async () => {
    const oneClass = writeTree(scratchFolder(), { "red/1.png": await solidPng([255, 0, 0]) });
    const refusals = [
      [photos, { classWeights: { nobody: 2 } }, /"nobody", which is not a class/],
      [photos, { test: 0.9 }, /leave nothing to train on/],
      [photos, { strategy: "gradient", averagingFrequency: 2 }, /syncs at every step/],
      [photos, { flip: true }, /--flip does not apply/],
      [oneClass, {}, /one class/],
    ];
    for (const [input, options, message] of refusals) {
      const onProgress = ({ stage }) => assert.notEqual(stage, "featurize");
      await refusedWithoutChange(out, () => run(input, { ...TINY, ...options, out, onProgress }), message);
    }
  });

  it("keeps a finished run and its store whole when a forced run is refused late", async () => {
    await run(photos, { ...TINY, out });
    const options = { network: "cnn", imageSize: 4, shift: 9, workers: 1, force: true, out };
    await refusedWithoutChange(out, () => run(others, options), /--shift 9 would move/);
  });

  it("does not take --test or the network from the run that it replaces", async () => {
    await run(photos, { network: "cnn", imageSize: 4, epochs: 1, test: 0.5, workers: 1, out });
    assert.deepEqual(resultOf(await run(photos, { ...TINY, out, force: true })), await inEmptyFolder(photos, TINY));
  });

  it("has options in run.json that repeat it, through `run --job` and `train`", async () => {
    const files = Object.values(await tintedFiles(8));
    const table = files.map((_, i) => `${i}.png,${i % 2 ? "odd" : "even"}`).join("\n");
    const flat = writeTree(scratchFolder(), {
      ...Object.fromEntries(files.map((bytes, i) => [`${i}.png`, bytes])),
      "labels.csv": table,
    });
    const { weightsSha256 } = await run(flat, {
      ...TINY,
      imageSize: 40,
      layer: "Relu_11",
      labels: join(flat, "labels.csv"),
      out,
    });
    const { options } = readJson(out, "run.json");
    const job = join(out, "run.json");
    const { stdout } = await headstart(["run", flat, "--job", job, "--out", newFolder(), "--json"]);
    assert.equal(JSON.parse(stdout).weightsSha256, weightsSha256);
    assert.equal((await train(join(out, "features"), { ...options, out: newFolder() })).weightsSha256, weightsSha256);
  });

  it("has such options for the other networks too", async () => {
    const inputs = join(projectRoot, "test/formats/v1/inputs");
    const jobs = [
      ["photos", { network: "cnn", imageSize: 6, epochs: 1 }],
      ["scenes", { ...TINY, task: "segment", imageSize: 100, ignoreLabel: 9, epochs: 1 }],
      ["events.csv", { task: "forecast", entityColumn: "item", valueColumn: "sold", gaps: "zero", epochs: 2 }],
    ];
    for (const [name, options] of jobs) {
      const first = resultOf(await run(join(inputs, name), { ...options, workers: 1, out: (out = newFolder()) }));
      assert.deepEqual(
        await inEmptyFolder(join(inputs, name), { ...readJson(out, "run.json").options, workers: 1 }),
        first,
      );
    }
  });

  it("removes the evaluation of the model that it replaces, but not the user's files", async () => {
    await run(photos, { ...TINY, out });
    await evaluate(out, others, { workers: 1 });
    await run(photos, { ...TINY, out, force: true, epochs: 1 });
    assert.ok(!existsSync(join(out, "evaluation")));
    await evaluate(out, others, { workers: 1 });
    writeTree(out, { "evaluation/notes.txt": "mine" });
    await run(photos, { ...TINY, out, force: true, epochs: 2 });
    assert.deepEqual(readdirSync(join(out, "evaluation")), ["evaluation.json", "notes.txt"]);
  });

  it("embeds only the images that `evaluate` scores", async () => {
    await run(photos, { ...TINY, out });
    const split = scratchFolder();
    cpSync(await tintedFolder(9, 50), join(split, "train"), { recursive: true });
    cpSync(await tintedFolder(2, 60), join(split, "test"), { recursive: true });
    const totals = new Set();
    const onProgress = ({ stage, total }) => stage === "featurize" && totals.add(total);
    assert.equal((await evaluate(out, split, { workers: 1, onProgress })).splits.test.examples, 6);
    assert.deepEqual([...totals], [6]);
  });

  it("takes a folder that holds only what an operating system left", async () => {
    writeTree(out, { "._.DS_Store": "x", ".DS_Store": "x", "._photos": "x", "THUMBS.DB": "x", "@eaDir/": "" });
    await run(photos, { ...TINY, out });
    assert.equal((await predict(out, join(photos, "red/0.png"), { workers: 1 }))[0].label, "red");
  });
});
