import assert from "node:assert/strict";
import { deal } from "../../dist/executors/deal.js";
import { groupBy } from "../../dist/io/group-by.js";
import { Random } from "../../dist/random.js";
import { Averager } from "../../dist/training/average.js";
import { encodeShared } from "../../dist/training/transfer.js";
import { assertClose } from "../support/assertions.js";

const LENGTH = 5;
const recipeOf = (replicas, transfer = "float32") => ({
  options: { transfer },
  shared: [{ name: "weights", shape: [LENGTH], offset: 0 }],
  schedule: { spec: { replicas } },
});

/** As machines with these replicas would, whose outputs then arrive in this order. */
function averageOn(machines, recipe, states) {
  const whole = new Averager(recipe);
  for (const replicas of machines) {
    assert.equal(whole.average, undefined);
    const own = new Averager(recipe);
    for (const at of replicas) own.addReplica(at, states[at].examples, encodeShared(recipe, states[at].values.slice()));
    for (const [name, bytes] of Object.entries(own.outputs)) whole.addOutput(name, bytes);
  }
  return whole.average;
}

describe("averaging replicas", () => {
  for (const [transfer, tolerance] of [
    ["float32", 1e-6],
    ["float16", 2e-3],
  ]) {
    it(`gives the weighted mean in ${transfer}, with the same bits in any grouping and order`, () => {
      const random = new Random("groupings");
      for (let trial = 0; trial < 100; trial++) {
        const count = 1 + random.below(40);
        const states = Array.from({ length: count }, (_, at) => ({
          examples: random.below(4) + Number(at === 0),
          values: Float32Array.from({ length: LENGTH }, () => random.fraction() - 0.5),
        }));
        const [recipe, numbers] = [recipeOf(count, transfer), [...states.keys()]];
        const average = averageOn([numbers], recipe, states);
        const sum = (termOf) => states.reduce((total, state) => total + state.examples * termOf(state), 0);
        average.forEach((value, i) => assertClose(value, sum(({ values }) => values[i]) / sum(() => 1), tolerance));
        const machines = groupBy(random.shuffle(numbers), () => random.below(5)).values();
        assert.deepEqual(averageOn(machines, recipe, states), average);
      }
    });
  }
});

describe("dealing replicas to workers", () => {
  const sentBy = (hands) =>
    [...groupBy(hands.keys(), (at) => hands[at]).values()].map((replicas) => {
      const averager = new Averager(recipeOf(hands.length));
      for (const at of replicas) averager.addReplica(at, 1, new Uint8Array(4 * LENGTH));
      return Object.keys(averager.outputs).length;
    });
  const sharesOf = (hands, workers) =>
    Array.from({ length: workers }, (_, at) => hands.filter((hand) => hand === at).length);

  it("follows their threads", () => {
    assert.deepEqual(sharesOf(deal(14, [8, 2, 4]), 3), [8, 2, 4]);
    assert.deepEqual(sharesOf(deal(64, [1, 1, 1]), 3), [22, 21, 21]);
  });

  it("lets each send one state for each binary digit 1 in its share", () => {
    assert.deepEqual(sentBy(deal(256, [1, 1, 1, 1])), [1, 1, 1, 1]);
    assert.deepEqual(sentBy(deal(64, [1, 1, 1])), [3, 3, 3]);
    assert.deepEqual(sentBy(deal(14, [8, 2, 4])), [1, 1, 1]);
  });

  it("moves only what a new worker takes", () => {
    const before = deal(16, [1, 1]);
    const after = deal(16, [1, 1, 1, 1], before);
    assert.equal(after.filter((hand, at) => hand === before[at]).length, 8);
  });
});
