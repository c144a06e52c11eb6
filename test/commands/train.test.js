import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { evaluate, HeadstartError, InputError } from "../../dist/index.js";
import { readCheckpoint } from "../../dist/training/checkpoint.js";
import { assertClose } from "../support/assertions.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { clusters, headstart, readCsv, readJson, storeOf, trained } from "../support/jobs.js";
import { eventsOf, resultOf, startHeadstart, until } from "../support/redis.js";

describe("train", () => {
  let store;
  before(async () => (store = await storeOf(clusters({ rows: 300 }))));

  async function interrupted(options) {
    const [out, controller] = [scratchFolder(), new AbortController()];
    const onProgress = ({ type, round }) => type === "round" && round === 5 && controller.abort();
    await assert.rejects(trained(store, { ...options, out, signal: controller.signal, onProgress }), {
      name: "AbortError",
    });
    return out;
  }

  it("writes a run folder whose files agree with each other", async () => {
    const { out, splits, training, weightsSha256 } = await trained(store, { epochs: 5, replicas: 2 });
    assert.deepEqual(
      Object.values(splits).map(({ examples }) => examples),
      [210, 30, 60],
    );
    assert.deepEqual([training.replicas, training.epochs, training.examples], [2, 5, 1050]);
    assert.deepEqual(readJson(out, "metrics.json").splits, splits);
    assert.equal(
      createHash("sha256")
        .update(readFileSync(join(out, "model.safetensors")))
        .digest("hex"),
      weightsSha256,
    );
    const rows = readCsv(out, "predictions.csv");
    assert.deepEqual(Object.keys(rows[0]), ["path", "split", "label", "predicted", "confidence"]);
    for (const [split, { accuracy, examples }] of Object.entries(splits)) {
      assert.equal(
        rows.filter((row) => row.split === split && row.label === row.predicted).length / examples,
        accuracy,
      );
      assert.ok(accuracy > 0.7, "far above chance");
    }
    assert.deepEqual(readdirSync(out).sort(), [
      "checkpoints",
      "curves.json",
      "events.jsonl",
      "metrics.json",
      "model.safetensors",
      "predictions.csv",
      "report.html",
      "run.json",
      "splits.txt",
      "summary.safetensors",
      "suspects.csv",
      "training-keys.txt",
    ]);
  });

  it("reports the mean cross-entropy as the loss", async () => {
    const { out, splits } = await trained(await storeOf(clusters({ classes: 2, dimension: 2 })), {
      labelSmoothing: 0.1,
      classWeights: "balanced",
    });
    const rows = readCsv(out, "predictions.csv").filter(({ split }) => split === "test");
    const losses = rows.map(
      ({ label, predicted, confidence }) => -Math.log(label === predicted ? confidence : 1 - confidence),
    );
    assertClose(splits.test.loss, losses.reduce((a, b) => a + b) / rows.length, 1e-5);
  });

  it("gives the same weights on 1, 2 and 3 workers, and other weights for another seed", async () => {
    const hashOf = async (options) =>
      (await trained(store, { replicas: 4, batchSize: 8, hidden: [7, 5], dropout: 0.3, ...options })).weightsSha256;
    const hash = await hashOf({ workers: 1 });
    assert.deepEqual([await hashOf({ workers: 2 }), await hashOf({ workers: 3 })], [hash, hash]);
    assert.notEqual(await hashOf({ seed: 2 }), hash);
  });

  it("can be repeated from the options in run.json", async () => {
    const first = await trained(store, { workers: 2, batchSize: 8, epochs: 3 });
    assert.equal((await trained(store, readJson(first.out, "run.json").options)).weightsSha256, first.weightsSha256);
  });

  it("gives the same weights after kill -9 and --resume, and admits no second writer", async () => {
    const options = {
      replicas: 4,
      epochs: 80,
      batchSize: 4,
      averagingFrequency: 3,
      hidden: 8,
      dropout: 0.1,
      search: false,
    };
    const [out, job] = [
      scratchFolder(),
      join(writeTree(scratchFolder(), { "job.json": JSON.stringify(options) }), "job.json"),
    ];
    const command = startHeadstart(["train", store, "--out", out, "--job", job]);
    await until(
      () => existsSync(join(out, "checkpoints/latest.safetensors")) && eventsOf(out).some(({ round }) => round > 20),
    );
    command.signal("SIGSTOP");
    await assert.rejects(trained(store, { out, resume: true }), /is being written by another Headstart process/);
    await command.kill();
    assert.equal(readJson(out, "run.json").status, "training");
    const resumed = await resultOf(
      startHeadstart(["train", store, "--out", out, "--resume", "--workers", 1, "--json"]),
    );
    assert.equal(resumed.weightsSha256, (await trained(store, options)).weightsSha256);
    assert.equal(resumed.training.examples, 80 * 210);
  });

  it("says how to resume after Ctrl-C", async () => {
    const out = scratchFolder();
    const command = startHeadstart(["train", store, "--out", out, "--epochs", 100_000]);
    await until(() => eventsOf(out).some(({ round }) => round > 2));
    command.signal("SIGINT");
    assert.equal(await command.exited, 1);
    assert.match(command.output(), /Interrupted.*--resume/);
    assert.ok((await readCheckpoint(join(out, "checkpoints/latest.safetensors"))).round >= 2);
    assert.equal(eventsOf(out).at(-1).status, "interrupted");
  });

  it("resumes only the same run: the same options, data and an undamaged checkpoint", async () => {
    const out = await interrupted({ epochs: 9 });
    await assert.rejects(trained(store, { out }), /unfinished run.*--resume/);
    await assert.rejects(evaluate(out), /has not finished/);
    await assert.rejects(trained(store, { out, resume: true, epochs: 10 }), /began with --epochs 9, not 10/);
    await assert.rejects(trained(await storeOf(), { out, resume: true }), /is not what the run .* began with/);
    const path = join(out, "checkpoints/latest.safetensors");
    const bytes = readFileSync(path);
    writeFileSync(path, bytes.with(-1, bytes.at(-1) ^ 1));
    await assert.rejects(trained(store, { out, resume: true }), /latest\.safetensors is damaged/);
    writeFileSync(path, bytes);
    assert.equal((await trained(store, { out, resume: true, epochs: 9 })).training.epochs, 9);
  });

  it("stops early, and keeps the model that validated best", async () => {
    const { training, splits, events } = await trained(store, {
      epochs: 500,
      evalEvery: 2,
      patience: 3,
      schedule: "constant",
      learningRate: 0.5,
    });
    const validations = events.filter(({ type }) => type === "validation");
    assert.deepEqual(
      validations.map(({ epoch }) => epoch),
      validations.map((_, i) => 2 * i + 2),
    );
    assert.ok(training.stoppedEarly);
    assert.equal(training.epochs, training.bestEpoch + 6);
    assert.equal(validations.at(-4).scores.brier, Math.min(...validations.map(({ scores }) => scores.brier)));
    // Calibration moves the loss, and no label.
    assert.equal(splits.validation.f1, validations.at(-4).scores.f1);
    assert.notEqual(splits.validation.f1, validations.at(-1).scores.f1);
  });

  it("trains with more replicas than rows", async () => {
    const { training, splits } = await trained(await storeOf(clusters({ rows: 6 })), {
      replicas: 50,
      validation: 0,
      test: 0,
      epochs: 30,
    });
    assert.deepEqual([training.examples, splits.train.accuracy, Object.keys(splits)], [180, 1, ["train"]]);
  });

  it("stops at a loss that is not finite, and trains again from the start at the rate that it advises", async () => {
    const [out, options] = [scratchFolder(), { averagingFrequency: 2 }];
    const error = await trained(store, { ...options, out, learningRate: 1e5 }).catch((error) => error);
    assert.ok(error instanceof HeadstartError && !existsSync(join(out, "metrics.json")));
    const learningRate = Number(/no longer finite.*--resume --learning-rate ([\d.]+)\.$/.exec(error.message)[1]);
    await assert.rejects(trained(store, { out, resume: true }), /diverged with --learning-rate 100000/);
    const { weightsSha256, splits } = await trained(store, { out, resume: true, learningRate });
    assert.equal(weightsSha256, (await trained(store, { ...options, learningRate })).weightsSha256);
    assert.ok(splits.test.loss < Math.log(3), `loss ${splits.test.loss}`);
    assert.equal(readJson(out, "run.json").options.learningRate, learningRate);
  });

  it("gives the confusion of thousands of classes as a sparse list only", async () => {
    const { splits, out } = await trained(await storeOf(clusters({ rows: 3800 * 4, classes: 3800, dimension: 2 })), {
      epochs: 1,
    });
    assert.deepEqual(readJson(out, "metrics.json").splits, splits);
    assert.equal(splits.test.confusion, undefined);
    const [{ classes }, rows] = [readJson(out, "metrics.json"), readCsv(out, "predictions.csv")];
    const pairs = splits.test.confusionCells.flatMap(([truth, guess, count]) =>
      Array(count).fill(`${classes[truth]} ${classes[guess]}`),
    );
    assert.deepEqual(
      pairs.sort(),
      rows
        .filter(({ split }) => split === "test")
        .map((row) => `${row.label} ${row.predicted}`)
        .sort(),
    );
  });

  it("fails where the loss ends in the millions, though finite", () =>
    assert.rejects(trained(store, { learningRate: 1e5, epochs: 1 }), /the loss is in the millions/));

  it("warns of a loss that explodes but stays finite", async () => {
    const codesAt = async (learningRate) => {
      const { events } = await trained(store, { learningRate, weightDecay: 0, averagingFrequency: 1, epochs: 2 });
      return events.flatMap(({ code }) => code ?? []);
    };
    assert.deepEqual([await codesAt(1e4), await codesAt(0.1)], [["runaway-loss"], []]);
  });

  it("replaces a finished run only when forced, and only once the new one can start", async () => {
    const { out, weightsSha256 } = await trained(store, { epochs: 1 });
    writeTree(out, { "notes.txt": "mine" });
    const log = eventsOf(out);
    await assert.rejects(trained(store, { out }), /holds a finished run.*--force/);
    await assert.rejects(
      trained(store, { out, force: true, classWeights: { nobody: 1 } }),
      /"nobody", which is not a class/,
    );
    assert.equal((await trained(store, { out, resume: true })).weightsSha256, weightsSha256);
    assert.deepEqual(eventsOf(out), log);
    assert.notEqual((await trained(store, { out, force: true, epochs: 2 })).weightsSha256, weightsSha256);
    assert.equal(readFileSync(join(out, "notes.txt"), "utf8"), "mine");
    await assert.rejects(trained(store, { out: store, force: true }), /already holds other files/);
  });

  it("lets class weights favour a rare class", async () => {
    const { features, labels } = clusters({ rows: 900, classes: 2, dimension: 1 });
    const isKept = (_, row) => row % 2 === 0 || row % 20 === 1;
    const skewed = await storeOf({ features: features.filter(isKept), labels: labels.filter(isKept) });
    const rareRecall = async (classWeights) =>
      (await trained(skewed, { classWeights, validation: 0 })).splits.train.perClass[1].recall;
    assert.ok((await rareRecall("balanced")) > (await rareRecall()) + 0.2);
  });

  it("refuses one class, and options that make no sense, as bad input", async () => {
    const refusals = [
      [await storeOf(clusters({ classes: 1 })), {}, /one class to train on \("class0"\)/],
      [store, { validation: 0.5, test: 0.5 }, /leave nothing to train on/],
      [store, { epochs: 1.5 }, /--epochs must be a whole number from 1, not 1.5/],
      [store, { epocs: 3 }, /no option "epocs"/],
      [scratchFolder(), {}, /is not a feature store/],
    ];
    for (const [input, options, message] of refusals) {
      await assert.rejects(
        trained(input, options),
        (error) => error instanceof InputError && message.test(error.message),
      );
    }
  });

  it("trains on WebAssembly where asked to, and says so", async () => {
    const native = await trained(store, { epochs: 3, replicas: 1, search: true });
    const { stdout, stderr } = await headstart(
      ["train", store, "--out", scratchFolder(), "--epochs", 3, "--workers", 1, "--json"],
      { HEADSTART_RUNTIME: "wasm" },
    );
    assert.match(stderr, /WebAssembly.*HEADSTART_RUNTIME is wasm/);
    assertClose(JSON.parse(stdout).splits.test.loss, native.splits.test.loss, 1e-4);
  });
});
