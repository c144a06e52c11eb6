import assert from "node:assert/strict";
import { readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { compare, dashboard, run, train } from "../../dist/index.js";
import { writeRunReport } from "../../dist/pages/run-report.js";
import { Random } from "../../dist/random.js";
import { taskNamed } from "../../dist/tasks/registry.js";
import { launchBrowser, withPage } from "../support/browser.js";
import { scratchFolder } from "../support/folders.js";
import { patternFolder, QUICK, readCsv } from "../support/jobs.js";
import { stoppingAt } from "../support/life.js";
import { newFolder, textFile, tints } from "../tasks/support/data.js";
import { madeUpRun, viewOf } from "./made-up-run.js";

const PHONE = { viewport: { width: 390, height: 750 } };

describe("a report's details", () => {
  let browser, photos, out;
  const withReport = (folder, use, options) =>
    withPage(browser, pathToFileURL(join(folder, "report.html")).href, use, options);
  before(async function () {
    browser = await launchBrowser(this);
    [photos, out] = [await patternFolder(30), newFolder()];
    for (const name of ["1", "2", "3"])
      renameSync(join(photos, `down/${name}.png`), join(photos, `across/misfiled${name}.png`));
    await run(photos, { ...QUICK, out });
  });
  after(() => browser?.close());

  it("put likely wrong labels on the first screen, plain and ready to enlarge", () =>
    withReport(out, async (page) => {
      const picture = page.locator(".findings").getByRole("img").first();
      assert.match(await picture.getAttribute("alt"), /misfiled.*across, or down\?/);
      assert.ok((await picture.boundingBox()).y < 720);
      assert.equal(await page.getByRole("img", { name: "Heat map" }).count(), 0);
      await picture.click();
      assert.ok((await page.getByRole("dialog").getByRole("img").boundingBox()).width > 500);
      await page.keyboard.press("Escape");
      await page.getByRole("dialog").waitFor({ state: "detached" });
    }));

  it("stand beside a comparison that shows the images which only one run gets right", async () => {
    const [poor, path] = [newFolder(), join(scratchFolder(), "comparison.html")];
    await run(await patternFolder(4, ["across", "down"]), { ...QUICK, search: false, out: poor });
    await compare(poor, out, undefined, { out: path, workers: 1 });
    await withPage(browser, pathToFileURL(path).href, async (page) => {
      const card = page.locator("section li", { has: page.getByRole("img", { name: /^checks\// }) }).first();
      assert.match(await card.getByRole("img").getAttribute("alt"), /^checks\//);
      assert.match((await card.locator("b").allTextContents()).join(), /^checks,(across|down),checks$/);
    });
  });

  it("say which labels were not checked", async () => {
    const quick = newFolder();
    const { splits } = await train(join(out, "features"), { search: false, workers: 1, out: quick });
    await withReport(quick, async (page) => {
      assert.match(
        await page.locator("#suspect-labels").textContent(),
        new RegExp(`${splits.train.examples} labels .* were not checked`),
      );
    });
  });

  it("let the reader drag a threshold along a curve", () =>
    withReport(out, async (page) => {
      const section = page.locator("#thresholds");
      await section.getByLabel("Class of the curve").selectOption("checks");
      const tested = readCsv(out, "predictions.csv").filter(({ split }) => split === "test");
      const own = tested.filter(({ label }) => label === "checks").length;
      await section.getByRole("slider").press("End");
      assert.match(
        await section.textContent(),
        new RegExp(`${own} of ${own} are caught.*${own} of ${tested.length} flags`),
      );
      const { width, height } = await section.locator("canvas").boundingBox();
      await section.locator("canvas").dragTo(section.locator("canvas"), {
        sourcePosition: { x: width - 20, y: height / 2 },
        targetPosition: { x: 60, y: 10 },
      });
      assert.match(await section.textContent(), /False-alarm rate0\.0%/);
    }));

  it("keep a row's name in sight on a phone, Japanese upright, and say that a list is cut", async () => {
    const [folder, classes] = [scratchFolder(), ["猫", "犬", "ウサギ", "うま", "horse"]];
    const rows = Array.from({ length: 70 }, (_, at) => [
      `${at}.png`,
      "test",
      classes[at % 5],
      classes[(at + 1) % 5],
      0.5,
    ]);
    await writeRunReport(folder, taskNamed("classify"), madeUpRun(folder, classes, rows));
    await withReport(
      folder,
      async (page) => {
        const turns = await page
          .locator(".matrix thead span")
          .evaluateAll((names) => names.map((name) => getComputedStyle(name).rotate));
        assert.deepEqual(turns, ["none", "none", "none", "none", "180deg"]);
        const moved = await page
          .locator("#classes .scroller")
          .evaluate((box) => ((box.scrollLeft = 1000), box.scrollLeft));
        assert.ok(moved > 0 && (await page.locator("#classes tbody td").first().boundingBox()).x > 0);
        assert.match(await page.locator("#mistakes").textContent(), /holds 48 of 70/);
      },
      PHONE,
    );
  });

  it("find that a multilabel model overfits, and give a missed label's threshold", async () => {
    const [root, random, noisy] = [await tints(80), new Random("noise"), newFolder()];
    const rows = Array.from({ length: 80 }, (_, at) => `${at}.png,${random.below(2)},${random.below(2)}`);
    const labels = textFile(["file,x,y", ...rows].join("\n"));
    await run(join(root, "images"), {
      ...QUICK,
      task: "multilabel",
      labels,
      test: 0.4,
      search: false,
      epochs: 60,
      weightDecay: 0,
      out: noisy,
    });
    assert.ok(
      viewOf(readFileSync(join(noisy, "report.html"), "utf8")).findings.some(({ code }) => code === "overfitting"),
    );
    await withReport(noisy, async (page) =>
      assert.match(
        await page.locator("#mistakes").textContent(),
        /(Missed: .*%, below|Added: .*%, above) its threshold of \d/,
      ),
    );
  });

  it("fill the chart with an interrupted run, ring the kept model, and advise a --resume that works", async () => {
    const long = newFolder();
    await assert.rejects(
      train(join(out, "features"), {
        epochs: 5000,
        search: false,
        workers: 1,
        out: long,
        ...stoppingAt(({ round }) => round === 20),
      }),
    );
    const { url, close } = await dashboard(long, { port: 0 });
    await withPage(browser, url, async (page) => {
      await page.addInitScript(() => {
        const { fillText } = CanvasRenderingContext2D.prototype;
        CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
          (window.drawn ??= []).push(text);
          fillText.call(this, text, ...rest);
        };
      });
      await page.reload();
      await page.getByText("and without --force").waitFor();
      const drawn = await (
        await page.waitForFunction(() => window.drawn?.includes("Kept model") && window.drawn)
      ).jsonValue();
      assert.ok(drawn.includes("10") && !drawn.includes("1,000") && !drawn.includes("Best model"), drawn.join());
    }).finally(close);
  });
});
