// Headless Chromium, kept off the network.
import { createRequire } from "node:module";
import { readFileSync } from "node:fs";
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { skipUnlessCi } from "./skips.js";

const INSTALL_HINT = "Chromium is not installed (Debian: apt install chromium; or set HEADSTART_CHROMIUM to its path)";
const NAMES = ["chromium", "chromium-browser", "google-chrome"];
const FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--use-fake-device-for-media-stream",
  "--use-fake-ui-for-media-stream",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

function findChromium() {
  const onPath = (process.env.PATH ?? "").split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));
  return process.env.HEADSTART_CHROMIUM ?? onPath.find(existsSync);
}

/** For a `before` hook: skips the suite where Chromium is missing, and fails it under CI. */
export function launchBrowser(test) {
  const executablePath = findChromium();
  if (!executablePath) skipUnlessCi(test, INSTALL_HINT);
  return chromium.launch({ executablePath, args: FLAGS });
}

/** Opens a page for `use`, and then fails on any console error, dialog, or request beyond the page's own server. */
export async function withPage(browser, url, use, { ignoring, ...options } = {}) {
  const page = await browser.newPage(options);
  page.setDefaultTimeout(60_000);
  const problems = [];
  const own = url.startsWith("file:") ? url : `${new URL(url).origin}/`;
  page.on("console", (message) => ["error", "warning"].includes(message.type()) && problems.push(message.text()));
  page.on("pageerror", (error) => problems.push(error.stack));
  page.on("dialog", (dialog) => (problems.push(`dialog: ${dialog.message()}`), dialog.dismiss()));
  page.on("request", (request) => {
    if (![own, `blob:${own}`, "data:"].some((start) => request.url().startsWith(start))) problems.push(request.url());
  });
  try {
    await page.goto(url);
    await use(page);
    // Charts are drawn after the first paint.
    await page.evaluate(() => new Promise((done) => globalThis.requestAnimationFrame(() => setTimeout(done, 50))));
  } finally {
    await page.close();
    assert.deepEqual(
      problems.filter((problem) => !ignoring?.test(problem)),
      [],
    );
  }
}

/** The text of a table's cells, row by row. */
export function tableText(page, label) {
  return page
    .getByRole("table", { name: label, exact: true })
    .locator("tbody tr")
    .evaluateAll((rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent)));
}

const AXE = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");

/** Fails on what axe finds serious, and on sideways scrolling. With HEADSTART_SCREENSHOTS, it saves the page there. */
export async function assertUsable(page, name) {
  await page.evaluate(AXE);
  const { violations } = await page.evaluate("axe.run({ resultTypes: ['violations'], preload: false })");
  const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
  const folder = process.env.HEADSTART_SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}-${page.viewportSize().width}.png`), fullPage: true });
  assert.deepEqual(
    serious.map(({ id, nodes }) => `${name}: ${id}: ${nodes[0].html}`),
    [],
  );
  assert.equal(await page.evaluate("document.documentElement.scrollWidth - innerWidth"), 0, name);
}
