// The cost of thousands of classes, each of six rows: the whole `train` command, and opening its report.
import { rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { launchBrowser, withPage } from "../../test/support/browser.js";
import { runCommand } from "./harness.js";
import { BENCH_FOLDER, syntheticStore } from "./synthetic-store.js";

export async function benchmark() {
  // With wide features, most of the memory is the replicas' copies of the weights.
  return [...(await figuresFor(2570, 64)), ...(await figuresFor(2570, 768)), ...(await figuresFor(20_000, 64))];
}

async function figuresFor(classes, dimension) {
  const out = join(BENCH_FOLDER, "many-classes");
  const store = await syntheticStore(6 * classes, dimension, classes);
  const { peakBytes, seconds } = runCommand("train", store, "--force", "--out", out);
  const [browser, report] = [await launchBrowser(), join(out, "report.html")];
  try {
    const started = performance.now();
    await withPage(browser, pathToFileURL(report).href, (page) =>
      page.getByRole("table", { name: "classes" }).waitFor(),
    );
    const name = `${classes.toLocaleString("en-US")} classes of ${dimension} features`;
    return [
      { name: `${name}: the whole command`, value: seconds, unit: "s" },
      { name: `${name}: peak resident memory`, value: peakBytes / 1e6, unit: "MB" },
      { name: `${name}: the report`, value: statSync(report).size / 1e6, unit: "MB" },
      { name: `${name}: opening the report`, value: (performance.now() - started) / 1000, unit: "s" },
    ];
  } finally {
    await browser.close();
    rmSync(out, { recursive: true, force: true });
  }
}
