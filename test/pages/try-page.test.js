import { projectRoot } from "../support/folders.js";
import { picture, writeTree } from "../support/images.js";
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
        assert.deepEqual(await page.locator(".verdict h2").allTextContents(), ["across", "checks", MARKUP]);
        assert.match(await page.locator(".answers > li").last().textContent(), /%.*%.*%.*\.<i>photo\.png$/);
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

  const TROUBLE = { ignoring: /Failed to load resource/ };

  it("names a proxy's refusals and a hung server, and tries a photo again", () =>
    withPage(
      browser,
      server.url,
      async (page) => {
        const again = () => page.getByRole("button", { name: "Try again" }).click();
        const answerWith = (handler) => page.route(/predict/, handler, { times: 1 });
        await page.clock.install();
        await answerWith((route) => route.fulfill({ status: 413, body: "<html>too large</html>" }));
        await give(page, "drop", join(photos, "checks/1.png"));
        await page.getByText(/proxy, found the photo too large \(status 413\)/).waitFor();
        await answerWith((route) => route.fulfill({ status: 502, json: { message: "bad gateway" } }));
        await again();
        await page.getByText(/proxy, could not reach the server \(status 502\)/).waitFor();
        await answerWith(() => page.clock.fastForward(61_000));
        await again();
        await page.getByText("no answer within 60 seconds").waitFor();
        await again();
        assert.equal(await page.locator(".verdict h2").textContent(), "checks");
      },
      TROUBLE,
    ));

  it("reads a dropped folder, previews HEIC and TIFF, and names each photo", async () => {
    const tiff = await picture(20, 10, (x) => [10 * x, 0, 0])
      .tiff()
      .toBuffer();
    const heic = readFileSync(join(projectRoot, "test/data/fixtures/plain.heic"));
    const folder = writeTree(scratchFolder(), { "a.heic": heic, "inner/b.tif": tiff, "notes.txt": "no image" });
    await withPage(browser, server.url, async (page) => {
      const session = await page.context().newCDPSession(page);
      for (const type of ["dragEnter", "dragOver", "drop"])
        await session.send("Input.dispatchDragEvent", {
          type,
          x: 200,
          y: 200,
          data: { items: [], files: [folder], dragOperationsMask: 1 },
        });
      await page.waitForFunction(
        () => [...document.images].filter(({ naturalWidth }) => naturalWidth > 0).length === 2,
      );
      assert.deepEqual(await page.locator("img").evaluateAll((images) => images.map(({ alt }) => alt)), [
        "a.heic",
        "b.tif",
      ]);
    });
  });

  it("says where it cuts the bars or the photos", async () => {
    const short = await serve(out, { port: 0, workers: 1, top: 2 });
    await withPage(browser, short.url, async (page) => {
      const files = (count) =>
        new Array(count).fill({ name: "empty.png", mimeType: "image/png", buffer: Buffer.alloc(0) });
      await give(page, "drop", join(photos, "checks/1.png"));
      await page.getByText("These are 2 of 3 labels.").waitFor();
      await page.getByLabel("Choose photos").setInputFiles(files(61));
      await page.getByText(/the first 60 of 61 photos.*1 earlier one was removed/).waitFor();
      await page.getByText("The file is empty.").nth(59).waitFor();
    }).finally(short.close);
  });

  it("notices that the server has come back with another model and a token", async () => {
    const other = join(scratchFolder(), "other");
    await run(await patternFolder(6, ["one", "two"]), { ...QUICK, search: false, out: other });
    let own = await serve(out, { port: 0, workers: 1 });
    await withPage(
      browser,
      own.url,
      async (page) => {
        await give(page, "drop", join(photos, "across/1.png"));
        await page.locator(".verdict").waitFor();
        await own.close();
        process.env.HEADSTART_TOKEN = "new";
        own = await serve(other, { port: Number(new URL(own.url).port), workers: 1 }).finally(
          () => delete process.env.HEADSTART_TOKEN,
        );
        await give(page, "drop", join(photos, "across/1.png"));
        await page.getByLabel("Token").fill("new");
        await page.keyboard.press("Enter");
        await page.getByRole("heading", { name: "one" }).waitFor();
        assert.match(
          await page.locator("body").innerText(),
          /other\n+classify.*has another model now.*is the earlier model's/s,
        );
        assert.equal(await page.getByRole("alert").count(), 0);
      },
      TROUBLE,
    ).finally(() => own.close());
  });

  it("sends the token that is typed in, also for the photos that failed before", async () => {
    process.env.HEADSTART_TOKEN = "s3cret";
    const guarded = await serve(out, { port: 0, workers: 1 }).finally(() => delete process.env.HEADSTART_TOKEN);
    await withPage(browser, guarded.url, async (page) => {
      await page.getByLabel("Token").fill("wröng");
      await give(page, "drop", join(photos, "checks/1.png"));
      await page.getByText("The token is wrong.").waitFor();
      await page.getByLabel("Token").fill("s3cret");
      await page.keyboard.press("Enter");
      assert.equal(await page.locator(".verdict h2").textContent(), "checks");
    }).finally(guarded.close);
  });
});
