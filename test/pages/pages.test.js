import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { parse } from "csv-parse/sync";
import { dashboard, evaluate, inspect, run, train } from "../../dist/index.js";
import { writeRunReport } from "../../dist/pages/run-report.js";
import { scalePage } from "../../dist/pages/scale-page.js";
import { taskNamed } from "../../dist/tasks/registry.js";
import { launchBrowser, tableText, withPage } from "../support/browser.js";
import { scratchFolder } from "../support/folders.js";
import { solidPng, writeTree } from "../support/images.js";
import { madeUpRun, viewOf } from "./made-up-run.js";

const MARKUP = "<img src=x onerror=alert(1)>";
const CLASSES = [MARKUP, "</script><!--", "=1+1", "__proto__"];
const PHONE = { viewport: { width: 360, height: 740 }, colorScheme: "dark" };

/** A colour a class. One test image has the colour of the wrong class, and one file is no image. */
async function writeImages(root) {
  const colours = [
    [230, 20, 20],
    [20, 230, 20],
    [20, 20, 230],
    [230, 230, 20],
  ];
  const files = { [`${MARKUP}.png`]: await solidPng([21, 21, 231]), "</script>.png": "no image" };
  const rows = [`${MARKUP}.png,${MARKUP},test`, `</script>.png,${MARKUP},train`];
  for (const [index, label] of CLASSES.entries()) {
    for (const [shade, split] of ["train", "train", "train", "validation", "test"].entries()) {
      files[`=${index}+${shade}.png`] = await solidPng(colours[index].map((level) => level + 3 * shade));
      rows.push(`=${index}+${shade}.png,${label},${split}`);
    }
  }
  return join(writeTree(root, { ...files, "labels.csv": `path,label,split\n${rows.join("\n")}\n` }), "labels.csv");
}

const sideways = (page) => page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
const firstColumn = async (page, label) => (await tableText(page, label)).map(([first]) => first);

describe("the pages in a browser", () => {
  let browser, images, labels, runs, out, metrics;
  const withFile = (path, use, options) => withPage(browser, pathToFileURL(path).href, use, options);
  before(async function () {
    browser = await launchBrowser(this);
    [images, runs] = [join(scratchFolder(), MARKUP), scratchFolder()];
    labels = await writeImages(images);
    out = join(runs, MARKUP);
    metrics = await run(images, { out, labels, backbone: "bundled", workers: 1, replicas: 2 });
  });
  after(() => browser?.close());

  it("shows a run's scores, its mistake and its skipped file, with every name as text", () =>
    withFile(join(out, "report.html"), async (page) => {
      assert.equal(await page.locator("h1").textContent(), MARKUP);
      assert.match(await page.getByLabel("test scores").textContent(), /80\.0% accuracy95% interval: 37\.6% to 96\.4%/);
      assert.deepEqual(await page.locator(".gallery b").allTextContents(), [MARKUP, "=1+1"]);
      assert.equal(await page.getByAltText(`${MARKUP}.png`).evaluate((image) => image.naturalWidth), 8);
      assert.equal(await page.locator(".gallery:not(.pairs) img").count(), 1);
      assert.deepEqual(await tableText(page, "confused pairs"), [[MARKUP, "=1+1", "1", "50.0%"]]);
      assert.deepEqual(await firstColumn(page, "files"), ["</script>.png"]);
      assert.deepEqual((await firstColumn(page, "classes")).sort(), CLASSES.toSorted());
      await page.waitForFunction(() => {
        const canvas = document.querySelector("#training canvas");
        return canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean);
      });
    }));

  it("leaves a spreadsheet no formula to run", () => {
    const cells = parse(readFileSync(join(out, "predictions.csv"))).flat();
    assert.ok(cells.includes("'=1+1") && cells.includes("'=0+0.png"));
    assert.deepEqual(
      cells.filter((cell) => /^[=+@-]/.test(cell)),
      [],
    );
  });

  it("sorts, filters and changes split by keyboard, on a phone", () =>
    withFile(
      join(out, "report.html"),
      async (page) => {
        const classes = page.locator("#classes");
        await classes.getByRole("button", { name: "Recall" }).press("Enter");
        assert.deepEqual((await tableText(page, "classes"))[0], [
          MARKUP,
          "66.7%",
          "100.0%20.7% to 100.0%",
          "50.0%9.5% to 90.5%",
          "0.500",
          "2",
          "1",
        ]);
        await classes.getByRole("button", { name: "Recall" }).press("Enter");
        assert.equal((await firstColumn(page, "classes")).at(-1), MARKUP);
        await classes.getByRole("searchbox").fill("SCRIPT");
        await classes.getByRole("button", { name: "train" }).press("Space");
        assert.deepEqual(await tableText(page, "classes"), [
          [CLASSES[1], "100.0%", "100.0%43.9% to 100.0%", "100.0%43.9% to 100.0%", "1.000", "3", "3"],
        ]);
        assert.equal(await sideways(page), 0);
      },
      PHONE,
    ));

  it("gives options that repeat the run's weights", async () => {
    const { job } = viewOf(readFileSync(join(out, "report.html"), "utf8"));
    const again = await run(images, { ...job, labels, out: scratchFolder(), workers: 1 });
    assert.equal(again.weightsSha256, metrics.weightsSha256);
  });

  it("reports an evaluation on its own data", async () => {
    await evaluate(out, join(out, "features"), { split: "all", workers: 1 });
    await withFile(join(out, "evaluation", "report.html"), async (page) => {
      assert.deepEqual(await page.locator(".splits .card h2").allTextContents(), ["Test 21 examples"]);
    });
  });

  it("maps many classes, opens a close-up by keyboard, and says that the images are gone", async () => {
    const [folder, classes] = [scratchFolder(), Array.from({ length: 40 }, (_, index) => `c${index}`)];
    const rows = classes.map((label, index) => [`${index}.png`, "test", label, classes[index ^ 1], 0.5]);
    await writeRunReport(folder, taskNamed("classify"), madeUpRun(folder, classes, rows, join(folder, "moved")));
    await withFile(
      join(folder, "report.html"),
      async (page) => {
        assert.match(await page.locator("#mistakes").textContent(), /40 images could not be read/);
        for (const key of ["ArrowDown", "ArrowDown", "Enter"]) await page.locator(".heat-map canvas").press(key);
        assert.equal(await page.locator(".readout").textContent(), "c1 predicted as c0: 1 of 1");
        assert.deepEqual(await page.locator(".matrix tbody th").allTextContents(), ["c1", "c0"]);
        assert.equal(await sideways(page), 0);
      },
      PHONE,
    );
  });

  it("shows an inspection's samples, counts and histograms", async () => {
    const path = join(scratchFolder(), "inspection.html");
    await inspect(images, { labels, out: path });
    await withFile(
      path,
      async (page) => {
        assert.deepEqual((await tableText(page, "classes"))[0], [MARKUP, "6", "3", "1", "2"]);
        assert.deepEqual((await page.locator("#samples h3").allTextContents()).sort(), CLASSES.toSorted());
        assert.deepEqual([await page.locator("#samples img").count(), await page.locator("canvas").count()], [21, 5]);
        assert.equal(await sideways(page), 0);
      },
      PHONE,
    );
  });

  it("tells what a scaling study measured from what it projects", async () => {
    const path = join(scratchFolder(), "scale.html");
    const point = (workers, speedup, isFitted) => ({ workers, speedup, examplesPerSecond: null, isFitted });
    const study = {
      ...{ cores: 2, source: "measured", points: [point(1, 1, true), point(2, 1.8, true), point(3, 1.7, false)] },
      ...{ amdahl: { gamma: 1, alpha: 0.11, beta: 0, error: 0, peakWorkers: null }, usl: null },
      projections: [{ workers: 8, speedup: 4.5 }],
      strategies: [{ strategy: "once", scores: { accuracy: 0.9 }, syncs: 1, bytesExchanged: 2000, seconds: 3 }],
      comparedAt: { replicas: 2, averagingFrequency: 5, epochs: 3, split: "test" },
      recommendation: { workers: 2, averagingFrequency: 5, basis: "measured", reason: MARKUP },
    };
    writeFileSync(path, scalePage(study));
    await withFile(
      path,
      async (page) => {
        const bases = (await tableText(page, "worker counts")).map((row) => row.at(-1));
        assert.deepEqual(bases, ["measured", "measured", "above the cores", "projected"]);
        assert.deepEqual(await tableText(page, "strategies"), [["once", "90.0%", "1", "2 kB", "3.0 s"]]);
        assert.equal(await sideways(page), 0);
      },
      PHONE,
    );
  });

  it("follows a real run through a reload, and keeps its final state when the server closes", async () => {
    const stop = new AbortController();
    let onServing;
    const url = new Promise((resolve) => (onServing = resolve));
    // It has far more epochs than it can do, so that it is still going however slow the browser is.
    const ended = train(join(out, "features"), {
      ...{ out: join(runs, "live"), epochs: 100_000, replicas: 2, workers: 1, strategy: "dynamic", threshold: 0 },
      ...{ dashboard: true, port: 0, signal: stop.signal },
      onProgress: (event) => event.type === "serving" && onServing(event.url),
    }).catch((error) => error);
    try {
      await withPage(browser, await Promise.race([url, ended.then((error) => Promise.reject(error))]), async (page) => {
        const syncs = page.locator("dt:text-is('Syncs') + dd");
        const advance = async () =>
          syncs.filter({ hasNotText: new RegExp(`^${await syncs.textContent()}$`) }).waitFor();
        await advance();
        await page.reload();
        await advance();
        await page.getByRole("img", { name: /Divergence against the threshold/ }).waitFor();
        assert.deepEqual((await tableText(page, "workers"))[0].slice(0, 2), ["thread-1", "active"]);
        stop.abort();
        await page.getByText("The dashboard has closed").waitFor();
        assert.equal(await page.locator("h1").textContent(), "live interrupted");
      });
    } finally {
      stop.abort();
      await ended;
    }
  });

  it("compares a folder of runs, and leads to each one's report", async () => {
    await train(join(out, "features"), { out: join(runs, "other"), epochs: 3, workers: 1 });
    const server = await dashboard(runs, { port: 0 });
    await withPage(browser, server.url, async (page) => {
      assert.deepEqual((await tableText(page, "runs"))[0].slice(0, 3), [MARKUP, "finished", "80.0%"]);
      const columns = await page.locator("thead th").allTextContents();
      assert.ok(columns.includes("Epochs") && !columns.includes("Seed"), columns.join());
      await page.getByRole("link", { name: MARKUP }).click();
      await page.getByRole("link", { name: "Open the full report" }).click();
      await page.getByAltText(`${MARKUP}.png`).waitFor();
    }).finally(() => server.close());
  });
});
