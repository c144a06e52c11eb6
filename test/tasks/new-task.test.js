import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { bundlePrograms } from "../../scripts/bundle.js";
import { assertClose } from "../support/assertions.js";
import { launchBrowser, withPage } from "../support/browser.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { readCsv } from "../support/jobs.js";
import { textFile } from "./support/data.js";

/** A copy of the built package, with the toy task's file added and named in the two registries. */
async function packageWithToy() {
  const copy = scratchFolder();
  for (const name of ["bin", "dist", "models", "package.json"]) {
    cpSync(join(projectRoot, name), join(copy, name), { recursive: true });
  }
  symlinkSync(join(projectRoot, "node_modules"), join(copy, "node_modules"), "junction");
  const source = readFileSync(join(projectRoot, "test/tasks/support/toy-task.js"), "utf8");
  writeTree(copy, { "dist/tasks/toy/toy.js": source.replaceAll("../../../dist/", "../../") });
  for (const [file, list, name] of [
    ["registry.js", "TASKS", "toy"],
    ["networks.js", "NETWORKS", "line"],
  ]) {
    const path = join(copy, "dist/tasks", file);
    const listed = readFileSync(path, "utf8").replace(
      new RegExp(`(const ${list} = \\[[^\\]]*\\w)[,\\s]*\\]`),
      `$1, ${name}]`,
    );
    writeFileSync(path, `import { ${name} } from "./toy/toy.js";\n${listed}`);
  }
  await bundlePrograms(copy);
  return copy;
}

describe("a new task, in one file", () => {
  const pointsFrom = (first) =>
    textFile(Array.from({ length: 40 }, (_, i) => `${first + i / 40} ${3 * (first + i / 40) - 1}`).join("\n"));
  let copy, out, metrics;
  const headstart = (...args) =>
    spawnSync(process.execPath, [join(copy, "bin/headstart.cjs"), ...args], { encoding: "utf8" });
  const json = (...args) => {
    const { status, stdout, stderr } = headstart(...args, "--json");
    assert.equal(status, 0, stderr);
    return JSON.parse(stdout);
  };

  before(async () => {
    [copy, out] = [await packageWithToy(), scratchFolder()];
    metrics = json("run", pointsFrom(-0.5), "--task", "toy", "--unit", "apples", "--replicas", "2", "--out", out);
  });

  it("trains on the workers, and is scored", () => {
    assert.deepEqual(
      [metrics.task, metrics.splits.test.examples, readCsv(out, "predictions.csv").length],
      ["toy", 8, 40],
    );
    assert.ok(metrics.splits.test.loss < 1e-2, `loss ${metrics.splits.test.loss}`);
    assert.equal(json("evaluate", out, pointsFrom(2)).splits.test.examples, 40);
  });

  it("predicts, with the details that it recorded", () => {
    const [{ y, unit }] = json("predict", out, "1");
    assertClose(y, 2, 0.1);
    assert.equal(unit, "apples");
  });

  it("has its options in the help, and refused for other tasks", () => {
    assert.match(headstart("run", "--help").stdout, /For --task toy:\n +--unit <name> +what y counts/);
    const { status, stderr } = headstart("run", out, "--unit", "pears", "--out", scratchFolder());
    assert.equal(status, 2);
    assert.match(stderr, /--unit does not apply to --task classify, only to --task toy/);
  });

  it("has a report with its scores and findings", async function () {
    const browser = await launchBrowser(this);
    await withPage(browser, pathToFileURL(join(out, "report.html")).href, async (page) => {
      await page.getByText(/Each step adds (2\.9|3\.0) apples/).waitFor();
      assert.match(await page.getByRole("group", { name: "test scores" }).textContent(), /squared error/);
    }).finally(() => browser.close());
  });
});
