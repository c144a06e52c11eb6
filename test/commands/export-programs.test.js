import assert from "node:assert/strict";
import { join } from "node:path";
import sharp from "sharp";
import { decodeImage } from "../../dist/data/images/decode.js";
import { GraphBuilder } from "../../dist/engine/graph/builder.js";
import { Session } from "../../dist/engine/graph/session.js";
import { exportModel, predict, run } from "../../dist/index.js";
import { withFraming } from "../../dist/runs/model/framing-graph.js";
import { WINDOW } from "../../dist/tasks/forecast/network.js";
import { assertClose } from "../support/assertions.js";
import { launchBrowser } from "../support/browser.js";
import { scratchFolder, sharedPath } from "../support/folders.js";
import { fourBands, picture, writeTree } from "../support/images.js";
import { clusters, patternFolder, QUICK, storeOf, trained } from "../support/jobs.js";
import { inBrowser, inNode, inPython, requirePython } from "../support/programs.js";
import { parts, swatches, tints } from "../tasks/support/data.js";

const waves = (width, height) =>
  picture(width, height, (x, y) =>
    [3, 5, 8].map((length) => 128 + 100 * Math.sin(x / length) * Math.cos(y / length + 1)),
  );

describe("an export's own framing", () => {
  const FRAMINGS = [
    undefined,
    { fit: "crop" },
    { fit: "crop", share: 0.875, kernel: "cubic" },
    { fit: "pad" },
    { fit: "stretch", kernel: "linear" },
  ];
  for (const [framing, version] of [...FRAMINGS.map((one) => [one, 17]), [undefined, 7], [FRAMINGS[2], 10]]) {
    it(`is sharp's for ${JSON.stringify(framing)} in operator set ${version}, and leaves the model's own size alone`, async () => {
      const [target, graph] = [{ width: 56, height: 42, framing }, new GraphBuilder()];
      graph.output("seen", graph.input("pixels", "uint8", ["batch", 42, 56, 3]), "uint8");
      const model = graph.model();
      const session = await Session.create({
        ...model,
        opsetImport: [{ version }],
        graph: withFraming(model.graph, target, version),
      });
      for (const [width, height] of [
        [56, 42],
        [112, 126],
        [150, 50],
        [28, 35],
        [84, 21],
      ]) {
        const data = await waves(width, height).raw().toBuffer();
        const { seen } = await session.run({
          pixels: { type: "uint8", shape: [2, height, width, 3], data: Buffer.concat([data, data]) },
        });
        const expected = width === 56 ? data : await decodeImage(await waves(width, height).png().toBuffer(), target);
        const error =
          seen.data.reduce((sum, value, at) => sum + Math.abs(value - expected[at % expected.length]), 0) /
          seen.data.length;
        assert.deepEqual(seen.shape, [2, 42, 56, 3]);
        assert.ok(error <= (width === 56 ? 0 : 1), `${width}×${height}: off by ${error} levels`);
      }
      await session.release();
    });
  }
});

describe("the programs that `export` prints", () => {
  let browser;
  before(async function () {
    requirePython(this);
    browser = await launchBrowser(this);
  });
  after(() => browser?.close());

  const trainedOn = async (input, options) => {
    const out = scratchFolder();
    await run(input, { ...QUICK, ...options, out });
    return out;
  };
  const wordsOf = (printed) =>
    printed
      .replaceAll("'", '"')
      .trim()
      .split(/[\s,]+/)
      .map((word) => (Number.isNaN(Number(word)) ? word : Number(word)));
  function assertSays(printed, expected, tolerance) {
    const words = wordsOf(printed);
    assert.equal(words.length, expected.length, printed);
    expected.forEach((word, at) =>
      typeof word === "number" ? assertClose(words[at], word, tolerance, printed) : assert.equal(words[at], word),
    );
  }
  async function assertAllSay(folder, args, expected, tolerance = 0.02) {
    for (const program of [inNode, inPython, inBrowser])
      assertSays(await program(folder, args, browser), expected, tolerance);
  }

  it("classify as `predict` does: a turned photo, a transparent one and one in another colour space too", async () => {
    const out = await trainedOn(await patternFolder(8), { search: false, epochs: 2, learningRate: 0.002 });
    const files = {
      "large.png": await waves(200, 150).png().toBuffer(),
      "turned.jpg": await waves(90, 40).withMetadata({ orientation: 6 }).jpeg().toBuffer(),
      "clear.png": await picture(50, 50, (x) => [0, 0, 0, x % 10 < 5 ? 0 : 255])
        .png()
        .toBuffer(),
      "wide.png": await waves(100, 100).withIccProfile("p3").png().toBuffer(),
    };
    const predictions = await predict(out, [writeTree(scratchFolder(), files)]);
    assert.ok(predictions.every(({ confidence }) => confidence < 0.99));
    await assertAllSay(
      out,
      predictions.map(({ path }) => path),
      predictions.flatMap(({ label, confidence }) => [label, confidence]),
    );
  });

  it("crop a photo that has the model's own size", async function () {
    const out = await trainedOn(await patternFolder(4), {
      backbone: sharedPath(this, "models/deit-tiny"),
      imageSize: undefined,
      search: false,
      epochs: 2,
    });
    const framed = await picture(224, 224, (x, y) =>
      new Array(3).fill(Math.min(x, y, 223 - x, 223 - y) < 12 ? 255 * ((x >> 2) & 1) : 128 + 100 * Math.sin(y / 6)),
    )
      .png()
      .toBuffer();
    const [{ path, label, confidence }] = await predict(out, [writeTree(scratchFolder(), { "a.png": framed })]);
    await assertAllSay(out, [path], [label, confidence]);
  });

  it("take an embedding where the model has no backbone", async () => {
    const { out } = await trained(await storeOf(), { epochs: 1 });
    const given = [JSON.stringify(clusters().features[0])];
    await assertAllSay(out, given, wordsOf(await inNode(out, given)), 1e-4);
  });

  it("give several labels, numbers and defects as `predict` does", async () => {
    const [tinted, swatched, made] = [
      await tints(32),
      await swatches("file,red", (red) => red / 100, 40),
      await parts(6),
    ];
    for (const [input, options, image, words] of [
      [
        tinted,
        { task: "multilabel", labels: join(tinted, "lists.csv"), search: false },
        "images/3.png",
        ({ labels }) => wordsOf(JSON.stringify(labels)),
      ],
      [
        swatched,
        { task: "regress", search: false, epochs: 10 },
        "3.png",
        ({ value, low, high }) => ["red", value, low, high],
      ],
      [made, { task: "anomaly" }, "test/rust/1.png", ({ score }) => ["anomalous", score]],
    ]) {
      const out = await trainedOn(input, options);
      await assertAllSay(out, [join(input, image)], words((await predict(out, [join(input, image)]))[0]));
    }
  });

  it("agree with one another on masks and forecasts", async function () {
    const files = {};
    for (let at = 0; at < 6; at++) {
      files[`images/${at}.png`] = await picture(80, 60, (x) => [x < 20 + 5 * at ? 220 : 20, 90, at])
        .png()
        .toBuffer();
      files[`masks/${at}.png`] = await picture(80, 60, (x) => [x < 20 + 5 * at ? 255 : 0])
        .png()
        .toBuffer();
    }
    const root = writeTree(scratchFolder(), files);
    const out = await trainedOn(root, { task: "segment", epochs: 3 });
    await assertAllSay(out, [join(root, "images/2.png")], wordsOf(await inNode(out, [join(root, "images/2.png")])));

    const forecaster = scratchFolder();
    const { classes } = await run(sharedPath(this, "data/stocks/monthly_volume.csv"), {
      task: "forecast",
      epochs: 1,
      out: forecaster,
    });
    const given = [JSON.stringify(Object.fromEntries(classes.map((name) => [name, new Array(WINDOW).fill(1e6)])))];
    await assertAllSay(forecaster, given, wordsOf(await inNode(forecaster, given)), 1e4);
  });

  it("read bands and 12-bit values in Python, and are refused where they could not", async () => {
    const deep = (at) =>
      sharp(
        Uint16Array.from({ length: 192 }, () => 150 * at + 200),
        { raw: { width: 8, height: 8, channels: 3 } },
      )
        .toColourspace("rgb16")
        .png()
        .toBuffer();
    for (const [ending, contentOf, options] of [
      ["tif", (at) => fourBands([9, 9, at, 10 * at]), { bands: [4, 3, 2] }],
      ["png", deep, {}],
    ]) {
      const files = {};
      for (let at = 0; at < 20; at++) files[`${at < 10 ? "dark" : "light"}/${at}.${ending}`] = await contentOf(at);
      const root = writeTree(scratchFolder(), files);
      const out = await trainedOn(root, { search: false, epochs: 2, learningRate: 0.002, ...options });
      const [{ path, label, confidence }] = await predict(out, [join(root, `light/16.${ending}`)]);
      assertSays(await inPython(out, [path]), [label, confidence], 0.02);
      await assert.rejects(
        exportModel(out, { out: join(scratchFolder(), "m.onnx"), usage: "browser" }),
        /Use --usage python/,
      );
    }
  });
});
