import assert from "node:assert/strict";
import { join } from "node:path";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { clusters, headstart, readJson, storeOf, trained } from "../support/jobs.js";

describe("class weights", () => {
  const pairs = JSON.parse('{ "__proto__": 3, "constructor": 0.5 }');
  // Both lists are in alphabetical order, so the rows are too.
  const storeWith = (names) => {
    const { features, labels } = clusters();
    return storeOf({ features, labels: labels.map((label) => names[label.at(-1)]) });
  };
  let store, expected;
  before(async () => {
    store = await storeWith(["__proto__", "constructor", "toString"]);
    const options = { epochs: 3, classWeights: { __a: 3, c: 0.5 } };
    expected = (await trained(await storeWith(["__a", "c", "t"]), options)).weightsSha256;
  });

  it("take any class name from a flag or a job file, and keep it in run.json", async () => {
    const job = join(writeTree(scratchFolder(), { "job.json": JSON.stringify({ classWeights: pairs }) }), "job.json");
    for (const given of [
      ["--class-weights", "__proto__=3,constructor=0.5"],
      ["--job", job],
    ]) {
      const out = scratchFolder();
      await headstart(["train", store, "--out", out, "--epochs", 3, "--workers", 1, "--no-search", ...given]);
      assert.deepEqual(readJson(out, "run.json").options.classWeights, pairs);
      assert.equal(readJson(out, "metrics.json").weightsSha256, expected);
    }
  });

  it("take any class name from the API, and hold when the run is resumed", async () => {
    const [out, stop] = [scratchFolder(), new AbortController()];
    const onProgress = ({ type }) => type === "round" && stop.abort();
    await assert.rejects(trained(store, { out, epochs: 3, classWeights: pairs, signal: stop.signal, onProgress }));
    await assert.rejects(trained(store, { out, resume: true, classWeights: { constructor: 0.5 } }), /--class-weights/);
    assert.equal((await trained(store, { out, resume: true })).weightsSha256, expected);
  });

  it("refuse what is not a weight for each name", async () => {
    for (const classWeights of [JSON.parse('{ "__proto__": -1 }'), { toString: Infinity }, [1], new Map(), null, "x"])
      await assert.rejects(trained(store, { classWeights }), /--class-weights must be "balanced", or pairs/);
  });
});
