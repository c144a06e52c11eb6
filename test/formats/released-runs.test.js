import assert from "node:assert/strict";
import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { evaluate, exportModel, featurize, predict, run, train } from "../../dist/index.js";
import { assertAlike } from "../support/assertions.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { readJson } from "../support/jobs.js";

const FIXTURES = join(projectRoot, "test/formats/v1");
const workers = 1;

describe("runs of every network, as format version 1 stored them", () => {
  const home = process.cwd();
  // Their paths are relative to the fixtures' folder.
  beforeEach(() => {
    const folder = scratchFolder();
    cpSync(FIXTURES, folder, { recursive: true });
    process.chdir(folder);
  });
  afterEach(() => process.chdir(home));

  for (const [name, { input, predicted, predictions, evaluation }] of Object.entries(
    readJson(FIXTURES, "recorded.json"),
  )) {
    const { splits } = readJson(FIXTURES, name, "metrics.json");
    // A forecast's own test split is its last periods.
    const scoring = { workers, ...(name !== "forecast" && { split: "all" }) };

    it(`${name}: predicts, scores, reports and exports as it did`, async () => {
      assertAlike(await predict(name, predicted, { workers }), predictions, "predictions");
      for (const data of [input, join(name, "features")]) {
        assertAlike((await evaluate(name, data, scoring)).splits.test, evaluation, `scores of ${data}`);
      }
      assertAlike((await evaluate(name)).splits, splits, "recorded scores");
      assert.ok(existsSync(join(name, "report.html")));
      assert.ok(existsSync((await exportModel(name, { out: "model.onnx" })).files[0]));
    });

    it(`${name}: its store trains to the same splits, and is reused whole`, async () => {
      const store = join(name, "features");
      const sizesOf = (scores) => Object.values(scores).map(({ examples }) => examples);
      assert.deepEqual(sizesOf((await train(store, { workers, epochs: 1, out: "again" })).splits), sizesOf(splits));
      const { images, computed } = await featurize(input, { workers, out: store });
      assert.deepEqual(
        [images, computed],
        [readJson(FIXTURES, store, "manifest.json").examples, name === "forecast" ? images : 0],
      );
    });

    it(`${name}: --resume finds it finished`, async () => {
      assertAlike((await run(input, { workers, resume: true, out: name })).splits, splits, "scores");
    });

    if (name === "segment") continue;
    it(`${name}: an interrupted run resumes from its checkpoint to the same scores`, async () => {
      const plans = [];
      const onProgress = (event) => event.type === "plan" && plans.push(event);
      const resumed = await run(input, { workers, resume: true, onProgress, out: `${name}-interrupted` });
      assert.ok(plans[0].round > 0);
      assertAlike(resumed.splits, splits, "scores");
    });
  }

  it("a run that was interrupted while featurizing goes on with its store's backbone", async () => {
    const { backbone } = readJson("image-unfeaturized/features/manifest.json");
    await run("inputs/photos", { workers, resume: true, epochs: 1, out: "image-unfeaturized" });
    assert.equal(readJson("image-unfeaturized/run.json").backbone.fingerprint, backbone.fingerprint);
  });
});
