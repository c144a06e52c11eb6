import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { dashboard as serveDashboard, evaluate, predict, run } from "../../dist/index.js";
import { assertClose } from "../support/assertions.js";
import { launchBrowser, tableText, withPage } from "../support/browser.js";
import { sharedPath } from "../support/folders.js";
import { ENTITIES, eventsFile, newFolder, runExport, swing, textFile } from "./support/data.js";

const forecast = (file, options) => run(file, { task: "forecast", workers: 1, out: newFolder(), ...options });

describe("--task forecast", () => {
  let events, out, metrics;

  before(async () => {
    [events, out] = [eventsFile(), newFolder()];
    metrics = await forecast(events, { epochs: 100, out });
  });

  it("learns a swing that the last value misses, and scores the same months again", async () => {
    const { examples, mse, baselines } = metrics.splits.test;
    assert.equal(examples, 12);
    assert.ok(mse < baselines.lastValue / 100, `${mse} against ${baselines.lastValue}`);
    assert.deepEqual((await evaluate(out, events, { workers: 1 })).splits.test, metrics.splits.test);
  });

  it("forecasts in the original units, as its ONNX export does", async () => {
    const forecasts = await predict(out, events, { workers: 1 });
    const recent = ENTITIES.map((name, entity) => [name, [36, 37, 38, 39].map((month) => swing(entity, month))]);
    const exported = await runExport(out, JSON.stringify(Object.fromEntries(recent)));
    ENTITIES.forEach((name, entity) => {
      assert.deepEqual(
        [forecasts[entity].entity, forecasts[entity].period, exported[entity][0]],
        [name, "2023-05", name],
      );
      assertClose(forecasts[entity].forecast / swing(entity, 40), 1, 0.06);
      assertClose(exported[entity][1] / forecasts[entity].forecast, 1, 1e-4);
    });
  });

  it("learns nothing from the test months, and does not score a gap", async () => {
    const changed = readFileSync(events, "utf8")
      .replace(/^(nuts,1,2022,5),.*$/m, "$1,77777777")
      .replace(/^nuts,1,2023,1,.*$/m, "");
    const { weightsSha256, splits } = await forecast(textFile(changed), { epochs: 100 });
    assert.equal(weightsSha256, metrics.weightsSha256);
    assert.deepEqual(
      splits.test.perEntity.map(({ periods }) => periods),
      [12, 12, 11],
    );
  });

  it("refuses a history that is too short", () =>
    assert.rejects(forecast(eventsFile(6)), { name: "InputError", message: /covers 6 months/ }));

  it("gives the known baselines on monthly trading volumes", async function () {
    const { splits } = await forecast(sharedPath(this, "data/stocks/monthly_volume.csv"), { epochs: 1 });
    assertClose(Object.values(splits.test.baselines), [3.12, 2.35], 0.005);
  });

  it("filters the dashboard's chart, graph and tables by entity", async function () {
    const browser = await launchBrowser(this);
    const dashboard = await serveDashboard(out);
    try {
      await withPage(browser, dashboard.url, async (page) => {
        const edges = page.getByRole("group", { name: "The entity graph" }).locator("path");
        assert.deepEqual([(await tableText(page, "entities")).length, await edges.count()], [3, 6]);
        await page.getByLabel("Entity", { exact: true }).first().selectOption({ label: ENTITIES[0] });
        await page.getByRole("heading", { name: ENTITIES[0] }).waitFor();
        assert.deepEqual(
          (await tableText(page, "entities")).map(([name]) => name),
          [ENTITIES[0]],
        );
        assert.equal(await edges.count(), 2);
        assert.deepEqual((await tableText(page, "periods"))[0].slice(0, 3), [
          "2023-04",
          "test",
          swing(0, 39).toLocaleString("en-US"),
        ]);
      });
    } finally {
      await Promise.all([browser.close(), dashboard.close()]);
    }
  });
});
