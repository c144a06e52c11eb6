import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { run, serve } from "../../dist/index.js";
import { launchBrowser, withPage } from "../support/browser.js";
import { scratchFolder } from "../support/folders.js";
import { patternFolder, QUICK } from "../support/jobs.js";

const MARKUP = "<img src=x onerror=alert(1)>";

/** Hands a file to the page, as the browser does for a drop or a paste. */
function give(page, how, path) {
  const act = ([how, bytes]) => {
    const data = new DataTransfer();
    data.items.add(new File([new Uint8Array(bytes)], "<i>photo.png"));
    const init = { bubbles: true, cancelable: true, dataTransfer: data, clipboardData: data };
    document.body.dispatchEvent(how === "drop" ? new DragEvent(how, init) : new ClipboardEvent(how, init));
  };
  return page.evaluate(act, [how, [...readFileSync(path)]]);
}

describe("the page to try a model", () => {
  let browser, photos, out, server;
  before(async function () {
    browser = await launchBrowser(this);
    [photos, out] = [await patternFolder(10, ["across", MARKUP, "checks"]), scratchFolder()];
    await run(photos, { ...QUICK, search: false, out });
    server = await serve(out, { port: 0, workers: 1 });
  });
  after(() => Promise.all([browser?.close(), server?.close()]));

  it("shows bars and a heat map for photos that are dropped, pasted or chosen, on a phone's screen", () =>
    withPage(
      browser,
      server.url,
      async (page) => {
        await give(page, "drop", join(photos, MARKUP, "1.png"));
        await page.getByRole("img", { name: "Heat map" }).waitFor();
        await give(page, "paste", join(photos, "checks/1.png"));
        await page.getByLabel("Choose photos").setInputFiles(join(photos, "across/1.png"));
        await page.getByRole("img", { name: "Heat map" }).nth(2).waitFor();
        assert.deepEqual(await page.locator(".verdict h3").allTextContents(), ["across", "checks", MARKUP]);
        assert.match(await page.locator(".answers > li").last().textContent(), /%.*%.*%<i>photo\.png$/);
        assert.equal(await page.locator("img").count(), 3);
        assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
        await page.getByRole("checkbox").uncheck();
        assert.equal(await page.locator("canvas").count(), 0);
      },
      { viewport: { width: 360, height: 740 } },
    ));

  it("follows the camera, finds its test pattern unfamiliar, and lets it go", () =>
    withPage(browser, server.url, async (page) => {
      await page.getByRole("button", { name: "Use the camera" }).click();
      await page.getByText("Unfamiliar.").waitFor();
      await page.waitForResponse(/predict/);
      await page.getByRole("img", { name: "Heat map" }).waitFor();
      const stream = await page.locator("video").evaluateHandle((video) => video.srcObject);
      await page.getByRole("button", { name: "Stop the camera" }).click();
      await page.waitForFunction((stream) => !stream.active, stream);
    }));

  it("sends the token that is typed in, also for the photos that failed before", async () => {
    process.env.HEADSTART_TOKEN = "s3cret";
    const guarded = await serve(out, { port: 0, workers: 1 }).finally(() => delete process.env.HEADSTART_TOKEN);
    await withPage(browser, guarded.url, async (page) => {
      await page.getByLabel("Token").fill("wröng");
      await give(page, "drop", join(photos, "checks/1.png"));
      await page.getByText("The token is wrong.").waitFor();
      await page.getByLabel("Token").fill("s3cret");
      await page.keyboard.press("Enter");
      assert.equal(await page.locator(".verdict h3").textContent(), "checks");
    }).finally(guarded.close);
  });
});
