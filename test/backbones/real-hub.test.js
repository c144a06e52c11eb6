// The only test that leaves this machine.
import assert from "node:assert/strict";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { exportModel, predict, run } from "../../dist/index.js";
import { scratchFolder, sharedPath } from "../support/folders.js";
import { skip } from "../support/skips.js";
import { distanceTo, referenceModel } from "./references.js";

const EXPECTED = JSON.parse(readFileSync(referenceModel("hub.json")));

describe("DINOv2-small, from the hub", function () {
  this.timeout(300_000);
  const { HF_ENDPOINT, HEADSTART_MODELS } = process.env;
  before(function () {
    if (process.env.CI !== "true") return skip(this, "it downloads 88 MB; set CI=true to run it");
    Object.assign(process.env, {
      HF_ENDPOINT: process.env.HEADSTART_TEST_HUB,
      HEADSTART_MODELS: sharedPath(this, "models"),
    });
  });
  after(() => Object.assign(process.env, { HF_ENDPOINT, HEADSTART_MODELS }));

  it("gives the embedding of transformers at two sizes", async () => {
    for (const [side, expected] of Object.entries(EXPECTED["facebook/dinov2-small"]))
      assert.ok((await distanceTo(expected, "dinov2-small", Number(side))) < 1e-4);
  });

  it("is a candidate of --preset accurate, whose run predicts, explains, doubts and exports", async function () {
    const [photos, out, caltech] = [scratchFolder(), join(scratchFolder(), "run"), sharedPath(this, "data/caltech101")];
    for (const name of ["emu", "llama", "kangaroo"])
      cpSync(join(caltech, "train", name), join(photos, name), { recursive: true });
    assert.ok((await run(photos, { preset: "accurate", imageSize: 112, out })).splits.test.accuracy > 0.85);
    assert.match(JSON.parse(readFileSync(join(out, "run.json"))).backbone.name, /dinov2-small/);
    const [emu] = await predict(out, join(caltech, "test/emu/image_0031.jpg"), { explain: scratchFolder() });
    assert.deepEqual([emu.label, Math.max(...emu.heatMap.flat())], ["emu", 1]);
    assert.ok((await predict(out, join(caltech, "test/stapler"))).every(({ unfamiliar }) => unfamiliar));
    assert.equal((await exportModel(out, { out: join(out, "model.onnx") })).files.length, 1);
  });
});
