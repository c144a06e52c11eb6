import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { evaluate, exportModel, featurize, predict, run, serve, train } from "../../dist/index.js";
import { assertAlike } from "../support/assertions.js";
import { readCsv, readJson } from "../support/jobs.js";
import { eventsOf } from "../support/redis.js";
import { fixture, interruptionsOf, restore, VERSIONS } from "./releases.js";

const workers = 1;

/** Each example of a finished run, with its split. */
const splitsIn = (folder) =>
  readCsv(folder, "predictions.csv")
    .map(({ path, entity, period, split }) => `${path ?? [entity, period]} ${split}`)
    .sort();

describe("what a release stored:", () => {
  const home = process.cwd();
  afterEach(() => process.chdir(home));

  for (const version of VERSIONS) {
    for (const [name, recorded] of Object.entries(readJson(fixture(version, "recorded.json")))) {
      describe(`${version}/${name}`, () => {
        beforeEach(() => process.chdir(restore(version, name)));
        testRun(version, name, recorded);
      });
    }
  }

  it("v1/image-unfeaturized goes on with its store's backbone", async () => {
    process.chdir(restore("v1", "image-unfeaturized"));
    const { backbone } = readJson("image-unfeaturized/features/manifest.json");
    await run("inputs/photos", { workers, resume: true, epochs: 1, out: "image-unfeaturized" });
    assert.equal(readJson("image-unfeaturized/run.json").backbone.fingerprint, backbone.fingerprint);
  });

  it("v2/head-in-featurize keeps the rows that it had computed", async () => {
    process.chdir(restore("v2", "head"));
    const out = "head-in-featurize/features";
    const rows = readJson(out, "manifest.json").shards.reduce((sum, shard) => sum + shard.rows, 0);
    const { computed, reused } = await featurize("inputs/stripes", { workers, out });
    assert.deepEqual([reused, computed], [rows, 36 - rows]);
  });
});

/** A run without an `input` is one on imported embeddings. `reading` has the options that its input needs. */
function testRun(version, name, { input, reading, predicted, predictions, evaluation, leftOut }) {
  const { splits, temperature, refit, plainHead, copies } = readJson(fixture(version, name, "metrics.json"));
  const store = input ? join(name, "features") : "store";
  const isForecast = name === "forecast";
  const resume = (out, onProgress) => (input ? run : train)(input ?? store, { workers, resume: true, onProgress, out });
  const assertSameSplits = (folder) => assert.deepEqual(splitsIn(folder), splitsIn(fixture(version, name)));

  it("scores, reports and exports as it did", async () => {
    // A forecast's own test split is its last periods.
    const scoring = { workers, ...(!isForecast && { split: "all" }) };
    assertAlike((await evaluate(name, store, scoring)).splits.test, evaluation, "scores of the store");
    if (input) assertAlike((await evaluate(name, input, { ...scoring, ...reading })).splits.test, evaluation, "scores");
    if (leftOut) assert.equal((await evaluate(name, input ?? store, { workers, ...reading })).leftOut, leftOut);
    assertAlike((await evaluate(name)).splits, splits, "recorded scores");
    assert.ok(existsSync(join(name, "report.html")));
    assert.ok(existsSync((await exportModel(name, { out: "model.onnx" })).files[0]));
    if (plainHead) assert.equal((await exportModel(name, { format: "tfjs", out: "tfjs" })).accuracy, plainHead.test);
  });

  if (input) {
    it(`predicts${isForecast ? "" : " and serves"} as it did`, async () => {
      assertAlike(await predict(name, predicted, { workers }), predictions, "predictions");
      if (isForecast) return;
      const { url, close } = await serve(name, { workers, port: 0 });
      const answer = await fetch(`${url}predict`, { method: "POST", body: readFileSync(predictions[0].path) })
        .then((response) => response.json())
        .finally(close);
      // An upload has no path, and its mask no file.
      assertAlike({ ...answer, path: predictions[0].path, mask: predictions[0].mask }, predictions[0], "answer");
    });

    it("has a store that is reused whole", async () => {
      const { images, computed } = await featurize(input, { workers, out: store });
      assert.equal(images, readJson(fixture(version, store, "manifest.json")).examples);
      assert.equal(computed, isForecast ? images : 0);
    });
  }

  // Groups and copies may be dealt in another way by a new run.
  const hasGroups = /"(group|copyOf)":/.test(readFileSync(fixture(version, store, "examples.jsonl"), "utf8"));
  it(`has a store that trains${hasGroups ? "" : " to the same splits"}`, async () => {
    await train(store, { workers, epochs: 1, search: false, out: "again" });
    if (hasGroups) assert.equal(splitsIn("again").length, splitsIn(name).length);
    else assertSameSplits("again");
  });

  it("is found finished by --resume", async () => {
    assertAlike((await resume(name)).splits, splits, "scores");
    assertSameSplits(name);
  });

  for (const { folder, stage } of interruptionsOf(version, name)) {
    it(`resumes from ${folder} to the same splits and scores`, async () => {
      const [before, events] = [eventsOf(folder), []];
      const metrics = await resume(folder, (event) => events.push(event));
      assertSameSplits(folder);
      assertAlike(metrics, JSON.parse(JSON.stringify({ splits, temperature, refit, plainHead, copies })), "metrics");
      if (stage === "featurize" || stage === "search") return;
      // Starting again would give the same scores.
      const firstReport = (log) => log.find((event) => event.stage === stage).done;
      assert.ok(firstReport(events) > firstReport(before), "the checkpoint was not used");
    });
  }
}
