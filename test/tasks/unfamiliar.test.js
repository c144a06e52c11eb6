import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Session } from "../../dist/engine/graph/session.js";
import { floatTensor } from "../../dist/engine/graph/tensor.js";
import { exportModel, predict, run } from "../../dist/index.js";
import { decodeSafetensors } from "../../dist/io/safetensors.js";
import { Random } from "../../dist/random.js";
import { scratchFolder } from "../support/folders.js";
import { picture, writeTree } from "../support/images.js";
import { headstart, patternFolder, QUICK, storeOf, trained } from "../support/jobs.js";

const DIMENSION = 24;

/** Rows around the axis of their class. */
function around(axes, count, seed) {
  const random = new Random(seed);
  const row = (axis) =>
    Array.from({ length: DIMENSION }, (_, at) => Math.fround(random.fraction() - 0.5 + 3 * (at === axis)));
  const chosen = Array.from({ length: count }, (_, at) => axes[at % axes.length]);
  return { features: chosen.map(row), labels: chosen.map((axis) => `class${axis}`) };
}

async function exportOf(out) {
  const [file] = (await exportModel(out, { out: join(scratchFolder(), "model.onnx") })).files;
  return Session.create(readFileSync(file));
}

async function flaggedShare(session, { features }) {
  const outputs = await session.run({
    features: floatTensor(Float32Array.from(features.flat()), [features.length, DIMENSION]),
  });
  assert.deepEqual(Object.keys(outputs), ["probabilities", "unfamiliar"]);
  return outputs.unfamiliar.data.reduce((sum, flag) => sum + flag) / features.length;
}

describe("unfamiliar images", () => {
  it("are one in twenty of new rows of the trained classes, and all of another class", async () => {
    const session = await exportOf((await trained(await storeOf(around([0, 1, 2], 1500, "train")), { epochs: 1 })).out);
    // The threshold is a quantile of 1,200 rows, so the share's standard error is under 0.008.
    const share = await flaggedShare(session, around([0, 1, 2], 3000, "new"));
    assert.ok(share > 0.03 && share < 0.07, `${share}`);
    assert.equal(await flaggedShare(session, around([7], 100, "other")), 1);
    assert.equal(await flaggedShare(session, { features: [new Array(DIMENSION).fill(0)] }), 1);
  });

  it("are not made common by copies in the training data", async () => {
    const { features, labels } = around([0, 1, 2], 400, "train");
    const fourfold = (list) => [...list, ...list, ...list, ...list];
    const { out } = await trained(await storeOf({ features: fourfold(features), labels: fourfold(labels) }), {
      epochs: 1,
    });
    assert.ok((await flaggedShare(await exportOf(out), around([0, 1, 2], 1000, "new"))) < 0.1);
  });

  it("are told by a summary of bounded size that keeps a rare class", async () => {
    const [common, rare] = [around([0, 1], 12_000, "common"), around([2], 20, "rare")];
    const data = { features: [...common.features, ...rare.features], labels: [...common.labels, ...rare.labels] };
    const { out } = await trained(await storeOf(data), { epochs: 1 });
    const { shape, data: values } = decodeSafetensors(readFileSync(join(out, "summary.safetensors"))).tensors
      .references;
    assert.deepEqual(shape, [DIMENSION, 4096]);
    // 14 of the 20 are training rows, and each is longest along its class's axis.
    assert.equal(values.subarray(2 * 4096, 3 * 4096).filter((value) => value === 127).length, 14);
  });

  it("are told by an example of every class, even where wide rows leave room for fewer", async () => {
    const [width, classes] = [4096, 260];
    const row = (axis, turn) => Array.from({ length: width }, (_, at) => 2 * (at === axis) + (at === classes + turn));
    const pairs = Array.from({ length: 2 * classes }, (_, at) => [at >> 1, at & 1]);
    const data = { features: pairs.map((pair) => row(...pair)), labels: pairs.map(([axis]) => `class${axis}`) };
    const { out } = await trained(await storeOf(data), { epochs: 1, test: 0, validation: 0 });
    const { shape, data: values } = decodeSafetensors(readFileSync(join(out, "summary.safetensors"))).tensors
      .references;
    assert.deepEqual(shape, [width, classes]);
    for (let axis = 0; axis < classes; axis++)
      assert.ok(values.subarray(axis * classes, (axis + 1) * classes).includes(127));
  });

  it("are marked in the JSON, the table and the CSV's last column, by the run folder alone", async () => {
    const [photos, out] = [await patternFolder(12), scratchFolder()];
    await run(photos, { ...QUICK, search: false, out });
    const disc = await picture(60, 60, (x, y) => (Math.hypot(x - 30, y - 30) < 18 ? [250, 0, 0] : [0, 90, 0]))
      .png()
      .toBuffer();
    const files = [join(photos, "down/3.png"), join(writeTree(scratchFolder(), { "disc.png": disc }), "disc.png")];
    assert.deepEqual(
      (await predict(out, files)).map(({ unfamiliar }) => unfamiliar),
      [false, true],
    );
    assert.match(
      (await headstart(["predict", out, ...files, "--csv"])).stdout,
      /^path,label,confidence,unfamiliar\n.*,false\n.*,true$/,
    );

    writeFileSync(join(out, "summary.safetensors"), "damaged");
    await assert.rejects(predict(out, files), /summary\.safetensors \(it is not the one that was made here\)/);
  });
});
