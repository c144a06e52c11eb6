import assert from "node:assert/strict";
import { existsSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import sharp from "sharp";
import { decodeModel } from "../../dist/engine/graph/onnx.js";
import { featurize, loadModel, predict, run } from "../../dist/index.js";
import { contentOf } from "../../dist/pages/html.js";
import { Random } from "../../dist/random.js";
import { openFinishedRun } from "../../dist/runs/finished-run.js";
import { ClassActivation } from "../../dist/runs/model/class-activation.js";
import { taskNamed } from "../../dist/tasks/registry.js";
import { assertClose } from "../support/assertions.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { picture, writeTree } from "../support/images.js";
import { headstart, patternFolder, QUICK } from "../support/jobs.js";
import { recordingMonitor } from "../support/monitor.js";

const SIDE = 160;
const OBJECT = 56;
const LOOKS = {
  stripes: (x) => (x % 8 < 4 ? [240, 20, 20] : [255, 255, 255]),
  checks: (x, y) => (x % 14 < 7 === y % 14 < 7 ? [10, 10, 200] : [250, 240, 0]),
};

/** An object on a grey, grainy ground. */
function scene(label, left, top, width = SIDE) {
  const random = new Random("ground", left, top);
  const isObject = (x, y) => x >= left && x < left + OBJECT && y >= top && y < top + OBJECT;
  return picture(width, SIDE, (x, y) =>
    isObject(x, y) ? LOOKS[label](x, y) : new Array(3).fill(110 + random.below(20)),
  );
}

function peakOf(heatMap, heat = 1) {
  const row = heatMap.findIndex((cells) => cells.includes(heat));
  return { x: (heatMap[row].indexOf(heat) + 0.5) / heatMap[row].length, y: (row + 0.5) / heatMap.length };
}

function assertPeakOn(heatMap, left, top, width = SIDE) {
  const { x, y } = peakOf(heatMap);
  assertClose([x * width, y * SIDE], [left + OBJECT / 2, top + OBJECT / 2], OBJECT / 2 + 6);
}

describe("heat maps", () => {
  let photos, linear;
  const trainedWith = async (options) => {
    const out = scratchFolder();
    await run(photos, { ...QUICK, imageSize: SIDE, search: false, ...options, out });
    return out;
  };
  before(async () => {
    const [files, random] = [{}, new Random("places")];
    for (let at = 0; at < 28; at++) {
      const label = Object.keys(LOOKS)[at % 2];
      files[`train/${label}/${at}.png`] = await scene(label, random.below(100), random.below(100)).png().toBuffer();
    }
    files["test/checks/misfiled.png"] = await scene("stripes", 96, 8).png().toBuffer();
    photos = writeTree(scratchFolder(), files);
    linear = await trainedWith({});
  });

  for (const [name, options] of Object.entries({
    "a linear head": undefined,
    "a hidden layer on int8": { hidden: 16, fast: true },
  })) {
    it(`peak on the object, for ${name}`, async () => {
      const model = await loadModel(options ? await trainedWith(options) : linear, { workers: 1 });
      for (const [label, left, top] of [
        ["stripes", 6, 98],
        ["checks", 98, 6],
        ["checks", 10, 10],
      ]) {
        const image = await scene(label, left, top).png().toBuffer();
        const { heatMap, ...prediction } = await model.predict(image, { explain: true });
        assert.deepEqual(prediction, { ...(await model.predict(image)), label });
        assertPeakOn(heatMap, left, top);
      }
      await model.close();
    });
  }

  it("divide the whole of a change in the log-odds among the positions", async () => {
    const { model } = await openFinishedRun(linear, taskNamed, recordingMonitor());
    const activation = await ClassActivation.create(
      model.network,
      model.tensors,
      decodeModel(readFileSync(model.backbone.path)),
    );
    const loaded = await loadModel(linear, { workers: 1 });
    const found = [];
    for (const image of [scene("stripes", 20, 20), scene("checks", 80, 50)]) {
      const { maps } = await activation.of(
        await image.clone().raw().toBuffer(),
        { width: SIDE, height: SIDE },
        Float32Array.of(1, -1),
      );
      const { top } = await loaded.predict(await image.png().toBuffer());
      const [checks, stripes] = model.labels.map((name) => top.find(({ label }) => label === name).confidence);
      const spread = maps.reduce(
        (sum, { values }) => sum + values.reduce((total, value) => total + value) / values.length,
        0,
      );
      found.push({ spread, logOdds: Math.log(checks / stripes) });
    }
    assertClose((found[0].spread - found[1].spread) / (found[0].logOdds - found[1].logOdds), 1, 0.03);
    await Promise.all([loaded.close(), activation.release()]);
  });

  it("lie over the whole upright image where the backbone sees only its centre", async () => {
    const model = await loadModel(await trainedWith({ fit: "crop" }), { workers: 1 });
    const wide = await scene("checks", 180, 90, 2 * SIDE)
      .png()
      .toBuffer();
    const stored = await sharp(wide).rotate(-90).withMetadata({ orientation: 6 }).jpeg({ quality: 95 }).toBuffer();
    const { heatMap } = await model.predict(stored, { explain: true });
    assertPeakOn(heatMap, 180, 90, 2 * SIDE);
    assert.ok(heatMap.every((row) => [...row.slice(0, 3), ...row.slice(-3)].every((heat) => heat === 0)));
    await model.close();
  });

  it("are no data where they lie beside the photos, though a photo with such a name is", async () => {
    const folder = await patternFolder(4);
    await predict(linear, folder, { explain: folder });
    assert.ok(existsSync(join(folder, "down/1.heat.png")));
    renameSync(join(folder, "down/2.png"), join(folder, "down/thermal.heat.png"));
    const codes = [];
    const onProgress = ({ code }) => codes.push(code);
    assert.equal((await featurize(folder, { network: "cnn", out: scratchFolder(), onProgress })).images, 12);
    assert.equal(codes.filter((code) => code === "heat-maps-left-out").length, 1);
    assert.equal((await predict(linear, folder)).length, 12);
  });

  it("are written by predict --explain, red at the peak and dark where nothing counted", async () => {
    const [image, out] = [join(photos, "test/checks/misfiled.png"), scratchFolder()];
    const [{ heatMapFile, heatMap }] = JSON.parse(
      (await headstart(["predict", linear, image, "--explain", out, "--json"])).stdout,
    );
    assert.equal(heatMapFile, join(out, "misfiled.heat.png"));
    assert.deepEqual(
      (await predict(linear, [out, image], { explain: out })).map(({ path }) => path),
      [image],
    );
    assert.match((await headstart(["predict", linear, image, "--explain", "--json"])).stderr, /--explain needs <dir>/);
    const { data, info } = await sharp(heatMapFile).raw().toBuffer({ resolveWithObject: true });
    const pixelAt = ({ x, y }) =>
      [...data.subarray(info.channels * (Math.floor(y * info.height) * info.width + Math.floor(x * info.width)))].slice(
        0,
        3,
      );
    const coldest = Math.min(...heatMap.flat());
    const [[hotRed, , hotBlue], [coldRed]] = [peakOf(heatMap), peakOf(heatMap, coldest)].map(pixelAt);
    // Without the map, the picture is nearly grey, and its ground at 110 or more.
    assert.ok(hotRed > hotBlue + 100 && coldRed < 110, `${[hotRed, hotBlue, coldRed]}`);
  });

  it("are on the report's mistakes", () => {
    const [{ mistakes }] = contentOf(readFileSync(join(linear, "report.html"), "utf8")).view.sections.splits;
    assertPeakOn(mistakes[0].heatMap, 96, 8);
  });

  it("exist for a run of the first release, and a network without them says so", async () => {
    const [released, notices] = [join(projectRoot, "test/formats/v1"), []];
    const options = {
      explain: scratchFolder(),
      onProgress: ({ type, message }) => type === "notice" && notices.push(message),
    };
    const image = join(photos, "test/checks/misfiled.png");
    assert.equal((await predict(join(released, "image"), image, options))[0].heatMap.length, 14);
    assert.equal((await predict(join(released, "cnn"), image, options))[0].noHeatMap, notices[0]);
    assert.match(notices.join(), /^This model has no heat maps, because it has no backbone/);
  });
});
