import assert from "node:assert/strict";
import { Random } from "../../dist/random.js";
import { Schedule } from "../../dist/training/schedule.js";
import { assertClose } from "../support/assertions.js";

const BASE = {
  seed: 1,
  rows: 40,
  replicas: 1,
  batchSize: 10,
  epochs: 1,
  frequency: 2,
  blockRows: 100,
  learningRate: 2,
  decay: "constant",
  warmup: 0,
};
const ratesOf = (changes) => [0, 1, 2, 3].map((step) => new Schedule({ ...BASE, ...changes }).rate(step));

describe("Schedule", () => {
  it("trains on every row once an epoch, in batches no larger than asked, for any shape", () => {
    const random = new Random("schedules");
    for (let trial = 0; trial < 300; trial++) {
      const rows = 1 + random.below(400);
      const sizes = { rows, replicas: 1 + random.below(Math.min(rows, 12)), batchSize: 1 + random.below(12) };
      const schedule = new Schedule({
        ...BASE,
        ...sizes,
        epochs: 2,
        frequency: 1 + random.below(9),
        blockRows: 1 + random.below(50),
      });
      const shares = schedule.shares();
      const seen = [[], []];
      for (let number = 1; number <= schedule.rounds; number++) {
        const round = schedule.round(number);
        shares.forEach((share, replica) => {
          for (const batch of schedule.batches(replica, round)) {
            assert.ok(batch.length <= sizes.batchSize, JSON.stringify(sizes));
            seen[round.epoch].push(...Array.from(batch, (position) => share[position]));
          }
        });
      }
      for (const epoch of seen)
        assert.deepEqual(
          epoch.toSorted((a, b) => a - b),
          [...Array(rows).keys()],
          JSON.stringify(sizes),
        );
    }
  });

  it("shares the remainder of an epoch between its last two batches", () => {
    const schedule = new Schedule({ ...BASE, rows: 31, frequency: 9 });
    assert.deepEqual(
      schedule.batches(0, schedule.round(1)).map(({ length }) => length),
      [10, 10, 6, 5],
    );
  });

  it("deals each replica an equal part of every run of neighbours", () => {
    for (const share of new Schedule({ ...BASE, replicas: 4 }).shares()) {
      assert.deepEqual([...share].map((row) => Math.floor(row / 4)).sort(), [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
    }
  });

  it("shuffles anew in each epoch, and needs few blocks for one round", () => {
    const schedule = new Schedule({ ...BASE, rows: 10_000, epochs: 2, blockRows: 500 });
    const [first, second] = [1, schedule.roundsPerEpoch + 1].map((number) => [
      ...schedule.batches(0, schedule.round(number))[0],
    ]);
    assert.notDeepEqual(first, second);
    assert.equal(new Set(first.map((position) => Math.floor(position / 500))).size, 1);
  });

  it("gives the rates of each decay, and of warm-up", () => {
    assertClose(ratesOf({ decay: "cosine" }), [2, 1 + Math.SQRT1_2, 1, 1 - Math.SQRT1_2], 1e-12);
    assertClose(ratesOf({ decay: "linear" }), [2, 1.5, 1, 0.5], 1e-12);
    assertClose(ratesOf({ decay: "step" }), [2, 2, 0.2, 0.02], 1e-12);
    assertClose(ratesOf({ decay: "linear", warmup: 0.5 }), [2 / 3, 4 / 3, 2, 1], 1e-12);
  });
});
