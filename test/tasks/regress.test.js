import assert from "node:assert/strict";
import { join } from "node:path";
import { evaluate, predict, run } from "../../dist/index.js";
import { errorsOf } from "../../dist/tasks/regress/scorer.js";
import { referenceModel } from "../backbones/references.js";
import { assertClose } from "../support/assertions.js";
import { QUICK, readCsv } from "../support/jobs.js";
import { inTraining, TINY } from "../support/life.js";
import { exportOutput, newFolder, swatches } from "./support/data.js";

const REGRESS = { ...TINY, task: "regress" };
const wobble = (at) => 10 * Math.sin(at * at);

describe("the errors of a regression", () => {
  it("equal scikit-learn's, with weights too", () => {
    const [actual, predicted] = [
      [3, -0.5, 2, 7, 4.25],
      [2.5, 0, 2, 8, 3],
    ];
    const { mae, rmse, r2 } = errorsOf(actual, predicted);
    assertClose(
      [mae, rmse, r2, errorsOf(actual, predicted, [2, 0, 1, 1, 3]).r2],
      [0.65, 0.7826237921249264, 0.9002442996742671, 0.5923529411764705],
      1e-12,
    );
  });
});

describe("--task regress", () => {
  let data, out, metrics;
  before(async () => {
    [data, out] = [await swatches("path,weight", (red, _, at) => (red + wobble(at)).toFixed(2), 300), newFolder()];
    metrics = await run(data, { ...REGRESS, out });
  });

  it("learns a number, with the errors of predictions.csv and intervals that cover about nine in ten", () => {
    const rows = readCsv(out, "predictions.csv").filter(({ split }) => split === "test");
    const mean = (of) => rows.reduce((sum, row) => sum + of(row), 0) / rows.length;
    const { mae, r2, coverage, baseline } = metrics.splits.test;
    assertClose(
      [mae, coverage],
      [
        mean(({ actual, predicted }) => Math.abs(actual - predicted)),
        mean(({ actual, low, high }) => +low <= +actual && +actual <= +high),
      ],
      1e-9,
    );
    assert.ok(r2 > 0.95 && baseline.r2 <= 0 && coverage > 0.8 && coverage < 0.99, JSON.stringify(metrics.splits.test));
  });

  it("gives the same interval in predict, evaluate and the export", async () => {
    const { path, predicted, low, high } = readCsv(out, "predictions.csv").find(({ split }) => split === "test");
    const [one] = await predict(out, join(data, path), { workers: 1 });
    const [label, ...exported] = (await exportOutput(out, join(data, path))).split(" ");
    assertClose(
      [one.value, one.low, one.high, ...exported.map(Number)],
      [predicted, low, high, predicted, low, high].map(Number),
      0.01,
    );
    assert.equal(label, "weight");
    assertClose((await evaluate(out, data, { workers: 1 })).splits.test.mae, metrics.splits.test.mae, 1e-4);
  });

  it("ends alike after an interruption", async () => {
    const again = newFolder();
    await assert.rejects(run(data, { ...REGRESS, ...inTraining(), out: again }), { name: "AbortError" });
    assert.deepEqual((await run(data, { resume: true, workers: 1, out: again })).splits, metrics.splits);
  });

  it("learns several, in any units, past decimal commas, empty cells and a slip", async () => {
    const cellsOf = (red, green, at) =>
      [at % 9 === 0 ? "" : (1e9 + red / 7).toFixed(4), at % 10 === 5 ? "-9999" : (green * 1e-9).toFixed(12)]
        .join(";")
        .replaceAll(".", ",");
    const codes = [];
    const { splits } = await run(await swatches("path;huge;tiny", cellsOf), {
      ...REGRESS,
      ...{ labelColumn: "huge,tiny", out: newFolder(), onProgress: ({ code }) => codes.push(code) },
    });
    const [huge, tiny] = splits.train.perTarget;
    assert.ok(huge.r2 > 0.95 && tiny.r2 > 0.95 && huge.examples < splits.train.examples, JSON.stringify(splits.train));
    assert.ok(codes.includes("extreme-values"));
  });

  it("fine-tunes", async () => {
    const options = {
      ...QUICK,
      backbone: referenceModel("resnet-basic"),
      task: "regress",
      fineTune: 2,
      views: 2,
      epochs: 2,
      search: false,
    };
    const { tuning } = await run(await swatches("path,weight", (red) => red, 60), { ...options, out: newFolder() });
    assert.deepEqual([tuning.figure, tuning.candidates.map(({ blocks }) => blocks)], ["R²", [0, 2]]);
  });

  it("names the line of a cell that is no number, and the columns to choose from", async () => {
    const withUnit = await swatches("path,weight", (red, _, at) => (at === 3 ? "5 kg" : red), 20);
    await assert.rejects(run(withUnit, { ...REGRESS, out: newFolder() }), /numbers\.csv, line 5: "weight" is "5 kg"/);
    const thousands = await swatches("path;count", (red, _, at) => (at % 2 ? red : `1.${600 + at}`), 20);
    await assert.rejects(run(thousands, { ...REGRESS, out: newFolder() }), /could mark decimals or thousands/);
    const two = await swatches("path,a,b", (red, green) => `${red},${green}`, 20);
    await assert.rejects(run(two, { ...REGRESS, out: newFolder() }), /has numbers in "a", "b"/);
  });

  it("is named where measurements would become classes, while class ids still work", async () => {
    const classify = (root) =>
      run(root, { ...TINY, labels: join(root, "numbers.csv"), search: false, out: newFolder() });
    await assert.rejects(classify(data), /--task regress/);
    await assert.rejects(classify(await swatches("path,label", (red) => `${red / 10} kg`, 40)), /--task regress/);
    const { classes } = await classify(await swatches("path,label", (red) => red >> 6, 40));
    assert.deepEqual(classes, ["0", "1", "2", "3"]);
  });
});
