import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { evaluate, exportModel } from "../../dist/index.js";
import { assertClose } from "../support/assertions.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { readJson, trained } from "../support/jobs.js";

// A store, a finished run, and the same run interrupted, as format version 1 wrote them. Never regenerate these.
describe("what format version 1 stored", () => {
  let folder, recorded;
  beforeEach(() => {
    cpSync(join(projectRoot, "test/formats/v1"), (folder = scratchFolder()), { recursive: true });
    recorded = readJson(folder, "finished/metrics.json");
  });

  it("still scores and exports as a finished run", async () => {
    const { splits } = await evaluate(join(folder, "finished"), join(folder, "store"), { workers: 1 });
    const parts = Object.values(recorded.splits);
    assert.equal(splits.test.examples, 48);
    assertClose(splits.test.loss, parts.reduce((sum, { loss, examples }) => sum + loss * examples, 0) / 48, 1e-5);
    assert.equal((await exportModel(join(folder, "finished"), { out: join(folder, "model.onnx") })).files.length, 1);
  });

  it("still resumes from its checkpoint to the same model, within another CPU's rounding", async () => {
    const { splits, events } = await trained(join(folder, "store"), { out: join(folder, "interrupted"), resume: true });
    assert.ok(events.find(({ type }) => type === "plan").round > 0);
    for (const [split, { loss }] of Object.entries(recorded.splits)) assertClose(splits[split].loss, loss, 1e-5, split);
  });
});
