import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { compare, dashboard, run, serve, similar, train } from "../../dist/index.js";
import { assertUsable, launchBrowser, withPage } from "../support/browser.js";
import { scratchFolder } from "../support/folders.js";
import { patternFolder, QUICK } from "../support/jobs.js";
import { discs, eventsFile, parts, SCENE, swatches, tints } from "../tasks/support/data.js";

const [WIDE, PHONE] = [
  { width: 1280, height: 800 },
  { width: 390, height: 750 },
];

/** For each task: its data, its options, an image to try, and what the answer to that must show. */
const TASKS = {
  classify: async () => [
    await patternFolder(14),
    { ...QUICK, positive: "down", targetRecall: 0.6, search: false },
    "down/1.png",
    /Flagged as down.*is flagged from/s,
  ],
  multilabel: async () => {
    const root = await tints(64);
    const shown = /✓ red.*The heat map is that of .* reach their threshold/s;
    return [join(root, "images"), { ...QUICK, labels: join(root, "lists.csv"), search: false }, "1.png", shown];
  },
  segment: async () => [
    await discs(),
    { ...QUICK, ignoreLabel: SCENE.ignored, test: 0.25, epochs: 8 },
    "val/images/0.png",
    /ground.*%.*disc.*%/s,
  ],
  regress: async () => [
    await swatches("path,weight", (red) => red, 80),
    { ...QUICK, search: false },
    "1.png",
    /weight: \d+.*90% interval/s,
  ],
  anomaly: async () => [await parts(), { ...QUICK, imageSize: 96 }, "test/rust/1.png", /Anomalous.*is flagged from/s],
  forecast: async () => [eventsFile(), { workers: 1, epochs: 30 }],
};

describe("every page, wide and on a phone,", () => {
  let browser;
  before(async function () {
    browser = await launchBrowser(this);
  });
  after(() => browser?.close());

  /** The phone has the dark theme. */
  const atBothWidths = (url, name, check) =>
    withPage(browser, url, async (page) => {
      for (const [viewport, colorScheme] of [
        [WIDE, "light"],
        [PHONE, "dark"],
      ]) {
        await Promise.all([page.setViewportSize(viewport), page.emulateMedia({ colorScheme })]);
        await page.reload();
        await check(page, viewport);
        await assertUsable(page, name);
      }
    });

  for (const [task, setUp] of Object.entries(TASKS)) {
    describe(`for ${task},`, () => {
      let data, image, shown, runs;
      before(async () => {
        let options;
        [[data, options, image, shown], runs] = [await setUp(), scratchFolder()];
        await run(data, { ...options, task, out: join(runs, "first") });
        await train(join(runs, "first/features"), {
          ...(task === "anomaly" ? { falseAlarmRate: 0.9 } : { epochs: 1, learningRate: 1e-4, search: false }),
          workers: 1,
          out: join(runs, "second"),
        });
      });

      it("the report has the run's name, an interval, the trivial answer and its terms", () =>
        atBothWidths(pathToFileURL(join(runs, "first/report.html")).href, `${task}-report`, async (page) => {
          assert.deepEqual(
            [await page.locator("h1").textContent(), await page.title()],
            ["first", "first: training report · Headstart"],
          );
          assert.match(await page.getByLabel("test scores").textContent(), /95% interval: .* to .* would score/);
          await page.getByText("What these figures mean").click();
          assert.ok((await page.locator(".terms dd").count()) >= 3);
          assert.doesNotMatch((await page.locator(".choice button").allTextContents()).join(), /(^|,)[a-z]/);
        }));

      it("the comparison has a verdict, and the examples that the runs differ on", async () => {
        const out = join(scratchFolder(), "comparison.html");
        const { verdict } = await compare(join(runs, "second"), join(runs, "first"), undefined, { out, workers: 1 });
        assert.notEqual(verdict, "worse");
        await atBothWidths(pathToFileURL(out).href, `${task}-comparison`, async (page) => {
          assert.match(await page.locator(".outcome").textContent(), /first is better.* than second\. On \d+ examples/);
          if (task !== "classify") assert.ok((await page.locator("#where-first-does-better li").count()) > 0);
        });
      });

      it("the dashboard compares the runs, and shows one", async () => {
        const { url, close } = await dashboard(runs, { port: 0 });
        try {
          await atBothWidths(url, `${task}-runs`, (page) =>
            page
              .getByText(/(than|from) first/)
              .first()
              .waitFor(),
          );
          await atBothWidths(`${url}?run=first`, `${task}-dashboard`, (page) =>
            page.getByLabel("test scores").waitFor(),
          );
        } finally {
          await close();
        }
      });

      if (task === "classify")
        it("the page of similar has each image beside its nearest", async () => {
          const out = join(scratchFolder(), "similar.html");
          await similar(join(runs, "first"), join(data, image), { top: 3, workers: 1, out });
          await atBothWidths(pathToFileURL(out).href, "similar", async (page) =>
            assert.equal(await page.locator("li img").count(), 4),
          );
        });

      if (task === "forecast") return;
      it("the page of serve shows its verdict without scrolling", async () => {
        const { url, close } = await serve(join(runs, "first"), { port: 0, workers: 1 });
        await atBothWidths(url, `${task}-try`, async (page) => {
          await page.getByLabel("Choose photos").setInputFiles(join(data, image));
          const { y, height } = await page.locator(".verdict").boundingBox();
          assert.ok(y + height < 500, `at ${y}`);
          assert.match(await page.locator(".answers > li").innerText(), shown);
          assert.equal(
            await page
              .getByRole("img", { name: task === "segment" ? "Mask" : "Heat map", includeHidden: true })
              .count(),
            task === "regress" ? 0 : 1,
          );
          if (task === "multilabel") assert.equal(await page.getByTitle(/^Threshold: /).count(), 3);
        }).finally(close);
      });
    });
  }
});
