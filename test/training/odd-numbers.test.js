import assert from "node:assert/strict";
import { evaluate, importEmbeddings, run } from "../../dist/index.js";
import { Random } from "../../dist/random.js";
import { readCsv, storeOf, trained, writeEmbeddings } from "../support/jobs.js";
import { TINY, tintedFolder } from "../support/life.js";
import { newFolder } from "../tasks/support/data.js";

/** Three classes that one feature each gives away. */
function separable(rows, dimension) {
  const random = new Random("separable");
  const features = Array.from({ length: rows }, (_, row) =>
    Array.from({ length: dimension }, (_, at) => Math.fround(random.fraction() + 1.2 * (at === row % 3))),
  );
  return { features, labels: features.map((_, row) => `class${row % 3}`) };
}

describe("odd numbers among imported features", () => {
  const damages = { "a row": (row) => row.fill(-9999), "a cell": (row) => row.fill(-9999, 1, 2) };
  for (const [name, damage] of Object.entries(damages)) {
    it(`${name} of -9999 is left out and named, in whichever split it would be`, async () => {
      const data = separable(300, 12);
      for (const row of [3, 40, 77, 101, 150, 200, 222, 250, 280, 299]) damage(data.features[row]);
      const { splits, refit, events, out } = await trained(await storeOf(data), { search: true });
      assert.ok(refit && splits.test.accuracy > 0.95 && splits.test.loss < 0.3, JSON.stringify(splits.test));
      assert.match(events.find(({ code }) => code === "extreme-rows").message, /10 rows.*features\.npy#3\b/);
      assert.equal(readCsv(out, "predictions.csv").length, 290);
    });
  }

  it("a feature that is large in a sixth of the rows costs none of them", async () => {
    const data = separable(300, 12);
    for (let row = 0; row < 50; row++) data.features[row][7] = 500;
    assert.equal(readCsv((await trained(await storeOf(data))).out, "predictions.csv").length, 300);
  });

  it("a refit that unlearns the training split is dropped", async () => {
    const [data, options] = [separable(300, 12), { validation: 0.6, test: 0.1, search: true }];
    const [store, out] = [newFolder(), newFolder()];
    const trainedOn = async (rows) => {
      const { features, labels } = writeEmbeddings(rows);
      await importEmbeddings(features, { labels, out: store, force: true });
      return trained(store, { ...options, out, force: true });
    };
    await trainedOn(data);
    // The splits stick, so these are wrong in the validation split alone.
    for (const { path, split } of readCsv(out, "predictions.csv")) {
      const row = Number(path.split("#")[1]);
      if (split === "validation") data.labels[row] = `class${(row + 1) % 3}`;
    }
    const { refit, events } = await trainedOn(data);
    assert.deepEqual([refit, events.some(({ code }) => code === "refit-dropped")], [undefined, true]);
  });

  it("a class that lies far from the others is kept", async () => {
    const data = separable(300, 12);
    for (let row = 0; row < 30; row++) [data.features[row][5], data.labels[row]] = [1000 + row, "far"];
    const { classes, events } = await trained(await storeOf(data));
    assert.deepEqual([classes.length, events.some(({ code }) => code === "extreme-rows")], [4, false]);
  });

  it("a nearly constant feature is not blown up where most features are constant", async () => {
    const data = separable(300, 20);
    const features = data.features.map((row, at) => [
      ...row.slice(0, 4),
      ...Array(15).fill(0),
      1e-5 * (row[19] + (at % 3)),
    ]);
    const { out } = await trained(await storeOf({ ...data, features }));
    const fresh = await storeOf({ ...data, features: features.map((row) => row.with(19, 0.01)) });
    const { accuracy, loss } = (await evaluate(out, fresh, { workers: 1 })).splits.test;
    assert.ok(accuracy > 0.95 && loss < 0.3, `${accuracy}, ${loss}`);
  });
});

describe("an evaluation", () => {
  it("repeats no score of the training", async () => {
    const out = newFolder();
    assert.ok((await run(await tintedFolder(), { ...TINY, out, search: false })).plainHead);
    assert.equal((await evaluate(out, await tintedFolder(9, 30), { workers: 1 })).plainHead, undefined);
  });
});
