import { contentOf } from "../../dist/pages/html.js";
import assert from "node:assert/strict";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import {
  AccuracyError,
  compare,
  dashboard,
  evaluate,
  exportModel,
  predict,
  run,
  serve,
  train,
} from "../../dist/index.js";
import { Random } from "../../dist/random.js";
import { assertClose } from "../support/assertions.js";
import { scratchFolder } from "../support/folders.js";
import { solidPng, writeTree } from "../support/images.js";
import { clusters, headstart, readCsv, readJson, storeOf, trained } from "../support/jobs.js";
import { inTraining, TINY, tintedFiles, tintedFolder } from "../support/life.js";
import { discs, eventsFile, exportOutput, newFolder, SCENE, tints } from "../tasks/support/data.js";

const noticed = () => {
  const codes = [];
  return { codes, onProgress: ({ type, code }) => type === "notice" && codes.push(code) };
};
const codesOf = ({ events }) => events.flatMap(({ code }) => code ?? []);

/** Two classes whose redness overlaps. */
async function overlapping(count = 400) {
  const [files, random] = [{}, new Random("overlap")];
  for (let at = 0; at < count; at++) {
    const isBad = at % 3 === 0;
    files[`${isBad ? "bad" : "good"}/${at}.png`] = await solidPng([
      60 * isBad + random.below(160),
      random.below(256),
      random.below(256),
    ]);
  }
  return writeTree(scratchFolder(), files);
}

describe("an operating point", () => {
  const AIM = { ...TINY, positive: "bad", targetRecall: 0.9, search: false, replicas: 1 };
  let photos, out, metrics, tested;
  before(async () => {
    [photos, out] = [await overlapping(), newFolder()];
    metrics = await run(photos, { ...AIM, out });
    tested = readCsv(out, "predictions.csv").filter(({ split }) => split === "test");
  });

  it("meets its target on the test, with the counts of predictions.csv", () => {
    const { recall, precision, falseAlarmRate, threshold } = metrics.splits.test.decision;
    const share = (among, is) => tested.filter(among).filter(is).length / tested.filter(among).length;
    const [isBad, isFlagged] = [({ label }) => label === "bad", ({ flagged }) => flagged === "true"];
    assert.deepEqual(
      [recall, precision, falseAlarmRate],
      [share(isBad, isFlagged), share(isFlagged, isBad), share((row) => !isBad(row), isFlagged)],
    );
    assert.ok(recall >= 0.9 && threshold < 0.4 && falseAlarmRate < 0.9, JSON.stringify(metrics.splits.test.decision));
  });

  it("owes nothing to the test images, and is the same after an interruption", async () => {
    const files = Object.fromEntries(
      readCsv(out, "predictions.csv").map(({ path, split }) => [
        `${split === "test" ? "test" : "train"}/${path}`,
        readFileSync(join(photos, path)),
      ]),
    );
    const swapped = Object.fromEntries(
      Object.entries(files).map(([path, file]) => [
        path.replace(/^test\/(bad|good)/, (_, label) => `test/${label === "bad" ? "good" : "bad"}`),
        file,
      ]),
    );
    const [{ splits }, resumed, other] = [
      await run(writeTree(scratchFolder(), files), { ...AIM, out: newFolder() }),
      newFolder(),
      writeTree(scratchFolder(), swapped),
    ];
    await assert.rejects(run(other, { ...AIM, ...inTraining(), out: resumed }));
    const again = await run(other, { resume: true, workers: 1, out: resumed });
    assert.equal(again.splits.test.decision.threshold, splits.test.decision.threshold);
  });

  it("holds in predict, serve, evaluate and the export, also where the other class is likelier", async () => {
    const cases = [
      tested.find((row) => row.flagged === "true" && row.predicted === "good"),
      tested.find((row) => row.flagged === "false"),
    ];
    const { url, close } = await serve(out, { port: 0, workers: 1 });
    try {
      for (const { path, flagged } of cases) {
        const file = join(photos, path);
        const served = await (await fetch(`${url}predict`, { method: "POST", body: readFileSync(file) })).json();
        const answers = [
          (await predict(out, file, { workers: 1 }))[0].flagged,
          served.flagged,
          /flagged/.test(await exportOutput(out, file)),
        ];
        assert.deepEqual(answers.map(String), [flagged, flagged, flagged]);
      }
    } finally {
      await close();
    }
    assert.deepEqual(
      (await evaluate(out, photos, { workers: 1 })).splits.test.decision.threshold,
      metrics.splits.test.decision.threshold,
    );
    const { codes, onProgress } = noticed();
    await exportModel(out, { format: "tfjs", out: newFolder(), onProgress });
    assert.ok(codes.includes("no-operating-point"));
  });

  it("is what a gate on its class, a comparison and the report's mistakes go by", async () => {
    const { decision, perClass } = metrics.splits.test;
    assert.ok(perClass[0].recall < decision.recall && perClass[0].precision > decision.precision);
    await evaluate(out, undefined, { require: `recall[bad]>=${decision.recall}` });
    await assert.rejects(
      evaluate(out, undefined, { require: `bad.precision>=${perClass[0].precision}` }),
      AccuracyError,
    );

    const plain = await trained(join(out, "features"), { positive: "bad", search: false, replicas: 1 });
    const { verdict, decision: rates } = await compare(out, plain.out, undefined, { workers: 1 });
    assert.deepEqual(
      [verdict, rates.recall.verdict, rates.falseAlarmRate.verdict, rates.recall.scores],
      ["unclear", "worse", "better", [decision.recall, plain.splits.test.decision.recall]],
    );
    const { sections } = contentOf(readFileSync(join(out, "report.html"), "utf8")).view;
    const wrong = tested.filter(({ label, flagged }) => (label === "bad") !== (flagged === "true"));
    assert.equal(sections.splits[0].mistakeCount, wrong.length);
  });

  it("leads the terminal's output, with intervals and the trivial answer", async () => {
    const { stdout } = await headstart(["evaluate", out]);
    assert.match(
      stdout,
      /^Flagging "bad" from a probability of .*\n.*\nrecall +[\d.]+% +[\d.]+% to [\d.]+%[^]*always answering "good" would score 6\d\.\d% accuracy/,
    );
  });

  it("says where a target cannot be assured, or costs too much", async () => {
    const store = await storeOf(clusters({ rows: 150, dimension: 1, classes: 3 }));
    const costly = codesOf(await trained(store, { positive: "class1", targetRecall: 0.99 }));
    assert.ok(costly.includes("target-unmet") && costly.includes("target-costly"), costly.join());
    const unmet = codesOf(await trained(store, { positive: "class1", targetPrecision: 0.99 }));
    assert.ok(unmet.includes("target-unmet"), unmet.join());
  });

  it("refuses what makes no sense, before any work", async () => {
    for (const [options, message] of [
      [{ positive: "Bad" }, /not a class\. The classes are "bad", "good"/],
      [{ positive: undefined }, /needs --positive/],
      [{ targetPrecision: 0.5 }, /cannot promise both/],
      [{ targetRecall: 90 }, /below 1/],
    ]) {
      const refused = newFolder();
      await assert.rejects(run(photos, { ...AIM, ...options, out: refused }), message);
      assert.equal(existsSync(refused), false);
    }
  });

  it("serves one label of several, or all", async () => {
    const root = await tints(200);
    const options = {
      ...TINY,
      task: "multilabel",
      labels: join(root, "lists.csv"),
      search: false,
      epochs: 1,
      targetRecall: 0.9,
    };
    const [one, all] = [newFolder(), newFolder()];
    const { decision, perClass } = (await run(join(root, "images"), { ...options, positive: "red", out: one })).splits
      .test;
    const red = perClass.find(({ label }) => label === "red");
    assert.deepEqual([decision.recall, decision.threshold], [red.recall, red.threshold]);
    const [found] = await predict(one, join(root, "images/1.png"), { workers: 1 });
    assert.equal(found.flagged, found.labels.includes("red"));
    const { test } = (await run(join(root, "images"), { ...options, out: all })).splits;
    assert.ok(test.decision.recall === test.micro.recall && test.micro.recall >= 0.9);
  });
});

describe("--require", () => {
  let store, metrics;
  before(async () => (metrics = await trained((store = await storeOf()))));

  it("tests any score, a class's too, and names each that fails", async () => {
    const { recall } = metrics.splits.test.perClass[1];
    const holding = [
      `perClass.class1.recall>=${recall}`,
      `recall[class1] <= ${recall}`,
      `class1.recall==${recall}`,
      "weighted.f1>0",
      "AUC<=1",
    ];
    await evaluate(metrics.out, undefined, { require: holding });
    const failing = evaluate(metrics.out, undefined, {
      require: [`class1.recall>${recall}`, "loss>0", "accuracy>1"],
    });
    await assert.rejects(
      failing,
      (error) =>
        error instanceof AccuracyError &&
        /perClass\.class1\.recall is .* accuracy is/.test(error.message) &&
        !/loss/.test(error.message),
    );
  });

  it("ends run and train with code 1, and the whole run and its JSON", async () => {
    const out = newFolder();
    const { code, stdout, stderr } = await headstart([
      "train",
      store,
      "--no-search",
      "--require",
      "loss<1e-9",
      "--require",
      "f1>0",
      "--out",
      out,
      "--json",
    ]);
    assert.deepEqual([code, JSON.parse(stdout).task, readJson(out, "run.json").status], [1, "classify", "finished"]);
    assert.match(stderr, /fails --require 'loss<1e-9'/);
    assert.equal("require" in readJson(out, "run.json").options, false);
    await assert.rejects(
      run(await tintedFolder(), { ...TINY, require: "accuracy>1", out: newFolder() }),
      AccuracyError,
    );
  });

  it("refuses a misspelt score or a missing test before it trains, and what a shell has cut", async () => {
    const out = newFolder();
    await assert.rejects(
      trained(store, { require: "acuracy>0.5", out }),
      /not a score of the test split\. It has .*accuracy/,
    );
    await assert.rejects(trained(store, { require: "accuracy>0.5", test: 0, out }), /no test split/);
    await assert.rejects(trained(store, { require: "accuracy", out }), /in quotes/);
    await assert.rejects(trained(store, { require: "class1.recall<=5", out }), /For 5%, write 0\.05/);
    assert.equal(existsSync(out), false);
  });

  it("still holds when a run is resumed", async () => {
    const out = newFolder();
    await assert.rejects(trained(store, { require: "loss<1e-9", ...inTraining(), out }), { name: "AbortError" });
    await assert.rejects(train(store, { resume: true, workers: 1, out }), /fails --require 'loss<1e-9'/);
  });

  it("must hold without the copies of training images too", async () => {
    const files = await tintedFiles(6);
    const tree = Object.fromEntries(
      Object.entries(files).flatMap(([path, file]) => [
        [`train/${path}`, file],
        [`test/${path}`, file],
      ]),
    );
    tree["test/red/odd.png"] = await solidPng([0, 0, 255]);
    await assert.rejects(
      run(writeTree(scratchFolder(), tree), { ...TINY, require: "accuracy>0.6", out: newFolder() }),
      /without the copies of training images is 0,/,
    );
  });

  it("gates a segmentation, and says that it is worse than one class everywhere", async () => {
    const { codes, onProgress } = noticed();
    const options = {
      ...TINY,
      task: "segment",
      imageSize: 64,
      ignoreLabel: SCENE.ignored,
      test: 0.25,
      epochs: 1,
      learningRate: 1e-9,
      classWeights: { ground: 0 },
      onProgress,
    };
    await assert.rejects(
      run(await discs(), { ...options, require: ["meanIoU>=0.5", "disc.iou>0.5"], out: newFolder() }),
      /meanIoU is .* perClass\.disc\.iou is/,
    );
    assert.ok(codes.includes("no-better-than-guessing"), codes.join());
  });
});

describe("compare", () => {
  const data = clusters({ rows: 2400, dimension: 60, classes: 20 });
  const runs = {};
  let folder;
  before(async () => {
    const [random, store] = [new Random("wrong"), await storeOf(data)];
    const labels = data.labels.map((label) => (random.fraction() < 0.2 ? `class${random.below(20)}` : label));
    folder = scratchFolder();
    runs.clean = await trained(store, { out: join(folder, "a") });
    runs.reseeded = await trained(store, { seed: 2, out: join(folder, "b") });
    runs.wrong = await trained(await storeOf({ ...data, labels }));
  });

  it("takes only the examples that neither was trained on, and gives b less a", async () => {
    const [a, b] = [runs.clean, runs.reseeded].map(
      ({ out }) => new Map(readCsv(out, "predictions.csv").map((row) => [row.path, row])),
    );
    const common = [...b.keys()].filter((path) => b.get(path).split === "test" && a.get(path).split !== "train");
    const scores = [a, b].map(
      (rows) => common.filter((path) => rows.get(path).label === rows.get(path).predicted).length / common.length,
    );
    const { stdout } = await headstart(["compare", runs.clean.out, runs.reseeded.out, "--json"]);
    const result = JSON.parse(stdout);
    assert.deepEqual([result.examples, result.scores, result.verdict], [common.length, scores, "unclear"]);
    assertClose(result.difference, scores[1] - scores[0], 1e-12);
    assert.ok(result.interval[0] < 0 && result.interval[1] > 0);
  });

  it("finds a model that was trained on 20% wrong labels worse", async () => {
    const all = clusters({ rows: 6000, dimension: 60, classes: 20 });
    const result = await compare(runs.clean.out, runs.wrong.out, await storeOf(all), { workers: 1 });
    assert.ok(result.verdict === "worse" && result.examples < 4600, JSON.stringify(result));
  });

  it("is what the dashboard shows, with a warning that the tests differ", async () => {
    const server = await dashboard(folder, { port: 0 });
    const { against } = (await (await fetch(`${server.url}status`)).json().finally(server.close)).runs[1];
    const tests = [runs.clean, runs.reseeded].map(({ out }) =>
      readCsv(out, "predictions.csv").filter(({ split }) => split === "test"),
    );
    const [own, others] = [0, 1].map((side) =>
      tests[side].filter(({ path }) => tests[1 - side].some((row) => row.path === path)),
    );
    const accuracyOf = (rows) => rows.filter(({ label, predicted }) => label === predicted).length / rows.length;
    assert.deepEqual(
      [against.run, against.hasSameTest, against.result.scores],
      ["a", false, [accuracyOf(own), accuracyOf(others)]],
    );
  });

  it("copes with an added class and another backbone, as evaluate does", async () => {
    const [photos, before, after] = [await tintedFolder(16), newFolder(), newFolder()];
    const fewer = await tintedFolder(16);
    rmSync(join(fewer, "blue"), { recursive: true });
    await run(fewer, { ...TINY, test: 0.5, search: false, out: before });
    await run(photos, { ...TINY, preprocess: "unit", test: 0.5, search: false, out: after });
    const { codes, onProgress } = noticed();
    const { scores, verdict, onSharedClasses } = await compare(before, after, undefined, { workers: 1, onProgress });
    assertClose(scores, [2 / 3, 1], 0.15);
    assert.deepEqual(
      [verdict, onSharedClasses.verdict, codes.includes("unknown-classes")],
      ["better", "unclear", true],
    );
    const { classes, splits } = await evaluate(before, await tintedFolder(4, 3), { workers: 1 });
    assert.deepEqual(
      [classes, splits.test.accuracy, splits.test.perClass[2].recall],
      [["green", "red", "blue"], 2 / 3, 0],
    );
    assert.ok(splits.test.loss > 5 && splits.test.auc < 0.85, JSON.stringify(splits.test));
    const misnamed = writeTree(scratchFolder(), {
      "Red/1.png": await solidPng([250, 1, 2]),
      "green/1.png": await solidPng([1, 250, 2]),
    });
    await assert.rejects(evaluate(before, misnamed, { workers: 1 }), /does not know: "Red"/);
  });

  it("never judges each run by its own labels", async () => {
    const { codes, onProgress } = noticed();
    const swapped = data.labels.map((label) => ({ class0: "class1", class1: "class0" })[label] ?? label);
    const damaged = await trained(await storeOf({ ...data, labels: swapped }));
    const { verdict } = await compare(runs.clean.out, damaged.out, undefined, { workers: 1, onProgress });
    assert.deepEqual([verdict, codes.includes("labels-differ")], ["unclear", true]);

    const files = await tintedFiles(8);
    const rows = Object.keys(files).map(
      (path, at) => `${path.replace("/", "")},${path.split("/")[0]},${at % 2 ? "odd" : "even"}`,
    );
    const photos = writeTree(scratchFolder(), {
      ...Object.fromEntries(Object.entries(files).map(([path, file]) => [path.replace("/", ""), file])),
      "labels.csv": ["path,tint,parity", ...rows].join("\n"),
    });
    const [tint, parity] = [newFolder(), newFolder()];
    await run(photos, { ...TINY, labelColumn: "tint", test: 0.5, search: false, out: tint });
    await run(photos, { ...TINY, labelColumn: "parity", test: 0.5, search: false, out: parity });
    await assert.rejects(compare(tint, parity, photos, { workers: 1 }), /different ways.*with the --label-column/);
  });

  it("counts a class that a segmentation lacks as missed", async () => {
    const [scene, without, whole] = [await discs(), newFolder(), newFolder()];
    writeTree(scene, { "classes.txt": `0 ground\n1 disc\n${SCENE.ignored} edge\n` });
    const options = { ...TINY, task: "segment", imageSize: 64, test: 0.25, epochs: 2 };
    await run(scene, { ...options, ignoreLabel: "edge", out: without });
    await run(scene, { ...options, out: whole });
    const { splits } = await evaluate(without, scene, { ignoreLabel: 200, workers: 1 });
    const { label, iou, pixels } = splits.test.perClass.at(-1);
    assert.deepEqual([label, iou, pixels > 0], ["edge", 0, true]);
    await assert.rejects(compare(whole, without, scene, { workers: 1 }), /with the --ignore-label/);
  });

  it("refuses two tasks, and runs that leave no fair test", async () => {
    const forecast = newFolder();
    await run(eventsFile(), { task: "forecast", epochs: 1, workers: 1, out: forecast });
    await assert.rejects(compare(runs.clean.out, forecast), /two runs of one task/);
    const store = await storeOf();
    const [all, some] = [await trained(store, { test: 0, validation: 0 }), await trained(store)];
    await assert.rejects(compare(all.out, some.out, undefined, { workers: 1 }), /No example is new to both/);
  });
});
