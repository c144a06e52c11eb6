import assert from "node:assert/strict";
import { assignSplits } from "../../dist/data/splits/assign.js";
import { findDuplicates } from "../../dist/data/splits/duplicates.js";
import { Random } from "../../dist/random.js";

const OPTIONS = { validation: 0.1, test: 0.2, seed: 1 };
const classOf = (label, length, split = "train") =>
  Array.from({ length }, (_, i) => ({ key: `${label}-${split}-${i}`, label, split }));

function tally(examples, options = OPTIONS, nameOf = (label, split) => `${label} ${split}`) {
  const counts = {};
  assignSplits(examples, options).forEach((split, i) => {
    const name = nameOf(examples[i].label, split);
    counts[name] = (counts[name] ?? 0) + 1;
  });
  return counts;
}

describe("assignSplits", () => {
  it("takes both fractions of each class's original images", () => {
    assert.deepEqual(tally([...classOf("a", 100), ...classOf("b", 20), ...classOf("c", 1)]), {
      "a train": 70,
      "a validation": 10,
      "a test": 20,
      "b train": 14,
      "b validation": 2,
      "b test": 4,
      "c train": 1,
    });
  });

  it("fills the splits where every class is too small to round up", () => {
    const examples = Array.from({ length: 50 }, (_, i) => classOf(`c${i}`, 2)).flat();
    assert.deepEqual(
      tally(examples, OPTIONS, (_, split) => split),
      { train: 70, validation: 10, test: 20 },
    );
  });

  it("carves only what the input lacks", () => {
    const examples = [...classOf("a", 10), ...classOf("a", 3, "test")];
    assert.deepEqual(tally(examples), { "a train": 9, "a validation": 1, "a test": 3 });
    assert.deepEqual(tally(examples, { ...OPTIONS, validation: 0 }), { "a train": 10, "a test": 3 });
  });

  it("changes with the seed, and little with one more image", () => {
    const splits = assignSplits(classOf("a", 200), OPTIONS);
    assert.notDeepEqual(assignSplits(classOf("a", 200), { ...OPTIONS, seed: 2 }), splits);
    const grown = assignSplits(classOf("a", 201), OPTIONS);
    assert.ok(splits.filter((split, i) => split !== grown[i]).length <= 2);
  });

  it("refuses fractions that leave nothing", () => {
    assert.throws(() => assignSplits(classOf("a", 9), { validation: 0.5, test: 0.5, seed: 0 }), { name: "InputError" });
  });

  it("keeps its promises on random data full of copies", () => {
    for (let seed = 0; seed < 300; seed++) {
      const random = new Random("splits", seed);
      const theirs = ["train", "test", "validation"][seed % 3];
      const examples = Array.from({ length: 1 + random.below(60) }, () => ({
        key: `k${random.below(50)}`,
        label: `c${random.below(6)}`,
        split: random.below(5) ? "train" : theirs,
      }));
      const options = { validation: random.fraction() / 2, test: random.fraction() / 2, seed };
      const splits = assignSplits(examples, options);
      const otherValidation = assignSplits(examples, { ...options, validation: 0.05 });
      examples.forEach(({ key, label, split }, i) => {
        if (split !== "train") assert.equal(splits[i], split);
        else assert.ok(examples.some((other, j) => other.label === label && splits[j] === "train"));
        if (splits[i] !== split) assert.ok(examples.every((other, j) => other.key !== key || splits[j] === splits[i]));
        assert.equal(otherValidation[i] === "test", splits[i] === "test");
      });
      const order = random.shuffle(examples.map((_, i) => i));
      assert.deepEqual(
        assignSplits(
          order.map((i) => examples[i]),
          options,
        ),
        order.map((i) => splits[i]),
      );
    }
  });
});

describe("findDuplicates", () => {
  it("groups copies, and picks out those across splits or labels", () => {
    const examples = ["1 x a train", "2 y a train", "3 y a test", "4 x b train", "5 z a train", "6 x a train"].map(
      (row) => {
        const [path, key, label, split] = row.split(" ");
        return { path, key, label, split };
      },
    );
    assert.deepEqual(findDuplicates(examples), {
      duplicates: [
        ["1", "4", "6"],
        ["2", "3"],
      ],
      acrossSplits: [["2", "3"]],
      conflictingLabels: [["1", "4", "6"]],
    });
  });
});
