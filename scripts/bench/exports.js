// How many labels of Caltech-101's test photos each of the export's programs changes against `predict`.
import { join } from "node:path";
import { predict, run } from "../../dist/index.js";
import { launchBrowser } from "../../test/support/browser.js";
import "../../test/support/environment.js";
import { scratchFolder } from "../../test/support/folders.js";
import { inBrowser, inPython } from "../../test/support/programs.js";
import { publicData } from "./harness.js";

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  const out = join(scratchFolder(), "run");
  await run(publicData("data/caltech101"), { out });
  const expected = await predict(out, [publicData("data/caltech101/test")]);
  const [browser, figures] = [await launchBrowser(), []];
  for (const [name, program] of Object.entries({ Python: inPython, Chromium: inBrowser })) {
    const lines = (
      await program(
        out,
        expected.map(({ path }) => path),
        browser,
      )
    )
      .trim()
      .split("\n");
    const changed = expected.filter(({ label }, at) => lines[at].split(" ")[0] !== label);
    figures.push({ name: `${name}: labels changed, of ${expected.length}`, value: changed.length, unit: "" });
  }
  await browser.close();
  return figures;
}
