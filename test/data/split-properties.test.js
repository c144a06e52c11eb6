// Random data with copies, groups, huge groups and later additions. The test links the examples by its own account.
import assert from "node:assert/strict";
import { splitRecordOf, ruleOf } from "../../dist/data/splits/history.js";
import { splitExamples } from "../../dist/data/splits/stored-splits.js";
import { Random } from "../../dist/random.js";
import { foldsOf } from "../../dist/training/search/folds.js";

const SHARES = { validation: 0.1, test: 0.2 };
const ENOUGH_GROUPS = 10;

/** A `family` is what must stay together. Its members are linked in a chain, each link of a random kind. */
function makeFamilies(random, first, count, classes) {
  return Array.from({ length: count }, (_, at) => first + at).flatMap((family) => {
    const size = [1, 1, 1, 1, 2, 3, 6, random.below(8) === 0 ? 250 : 4][random.below(8)];
    const [label, isMixed] = [`c${random.below(classes)}`, random.below(6) === 0];
    const members = [];
    for (let at = 0; at < size; at++) {
      const own = isMixed ? `c${random.below(classes)}` : label;
      members.push({ family, label: own, split: "train", key: `${family}-${at}`, path: `${family}-${at}/0.png` });
      if (at === 0) continue;
      const [last, next] = members.slice(-2);
      const kind = random.below(4);
      if (kind === 0) Object.assign(next, { key: last.key, copyOf: last.copyOf });
      else if (kind === 1) next.group = last.group ??= `patient ${family} ${at}`;
      else if (kind === 2) next.path = last.path.replace(/\d+\.png/, `${at}.png`);
      else {
        next.copyOf = last.copyOf ?? last.key;
        for (const twin of members) if (twin.key === last.key) twin.copyOf = next.copyOf;
      }
    }
    return members;
  });
}

function split(examples, seed, records = []) {
  const [store, codes] = [{ examples, contents: {}, folder: "store" }, []];
  const options = { seed, groupBy: "folder", history: { records } };
  const { splits } = splitExamples(store, options, SHARES, { emit: ({ code }) => codes.push(code) });
  const byPath = new Map(Object.entries(splits).flatMap(([name, own]) => own.map(({ path }) => [path, name])));
  return { splits, byPath, codes, record: splitRecordOf(ruleOf(examples, { seed, ...SHARES }), splits) };
}

function assertApart(sides, what) {
  const sideOf = new Map();
  for (const [side, examples] of sides.entries()) {
    for (const { family } of examples) {
      assert.equal(sideOf.get(family) ?? side, side, `family ${family} crosses ${what}`);
      sideOf.set(family, side);
    }
  }
}

describe("splits of random data", () => {
  it("divide no group, lack no class that has enough groups, and keep every example where it was", () => {
    const met = { folds: 0, classes: 0, huge: 0 };
    for (let seed = 1; seed <= 60; seed++) {
      const random = new Random("families", seed);
      let [examples, earlier] = [[], undefined];
      for (let round = 0; round < 3; round++) {
        const classes = 2 + (seed % 3) + round;
        const added = makeFamilies(random, 1000 * round, 10 + random.below(50), classes);
        // Some families grow.
        for (const old of examples.filter(() => random.below(30) === 0))
          added.push({
            ...old,
            key: `new ${round} ${old.path}`.replaceAll(" ", ""),
            copyOf: undefined,
            path: old.path.replace("/", `/${round}0`),
          });
        examples = random.shuffle([...examples, ...added]);
        const now = split(examples, seed, earlier && [earlier.record]);
        assertApart(Object.values(now.splits), `a split (seed ${seed})`);
        for (const [path, name] of earlier?.byPath ?? []) assert.equal(now.byPath.get(path), name, `${path}, ${seed}`);

        for (let at = 0; at < classes; at++) {
          const isOwn = ({ label }) => label === `c${at}`;
          const families = new Set(
            added.filter((own) => isOwn(own) && own.family >= 1000 * round).map(({ family }) => family),
          );
          const lacking = Object.keys(now.splits).filter((name) => !now.splits[name].some(isOwn));
          if (families.size >= ENOUGH_GROUPS) assert.deepEqual(lacking, [], `class c${at}, seed ${seed}`);
          else if (lacking.length > 0 && !lacking.includes("train"))
            assert.ok(now.codes.some((code) => /^(class-not-held-out|empty-split)$/.test(code)));
          met.classes += families.size >= ENOUGH_GROUPS;
        }
        for (const { trained, heldOut } of foldsOf(now.splits, { seed, outputs: classes, isCarved: true })?.all ?? []) {
          assertApart([trained, heldOut], `a fold (seed ${seed})`);
          met.folds++;
        }
        met.huge += added.length > 250;
        earlier = now;
      }
    }
    assert.ok(
      Object.values(met).every((count) => count > 30),
      JSON.stringify(met),
    );
  });
});
