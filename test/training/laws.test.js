import assert from "node:assert/strict";
import { adviseFrequency, advise, countsUpTo } from "../../dist/training/scaling/advice.js";
import { fitAmdahl, fitUsl } from "../../dist/training/scaling/laws.js";
import { assertClose } from "../support/assertions.js";

const pointsOf = (counts, speedupAt) =>
  counts.map((workers) => ({ workers, speedup: speedupAt(workers), isFitted: true }));
const retrograde = (n) => (0.9 * n) / (1 + 0.1 * (n - 1) + 0.01 * n * (n - 1));

describe("scaling laws", () => {
  it("gives the published fit for the Spark speedups at 3 to 9 nodes", () => {
    const speedups = [2.43, 3.31, 4.04, 4.79, 5.63, 6.36, 7.15];
    const { gamma, alpha, beta } = fitUsl(pointsOf([3, 4, 5, 6, 7, 8, 9], (n) => speedups[n - 3]));
    assertClose(gamma, 0.827, 0.002);
    assertClose(alpha, 0.005, 0.0005);
    assertClose(beta, 0, 1e-5);
  });

  it("recovers known coefficients and their peak", () => {
    const { gamma, alpha, beta, peakWorkers } = fitUsl(pointsOf([1, 2, 4, 8, 16, 500], retrograde));
    assertClose([gamma, alpha, beta, peakWorkers], [0.9, 0.1, 0.01, Math.sqrt(90)], 1e-6);
  });

  it("fits Amdahl's law to two counts, and the other law only to three", () => {
    const points = pointsOf([1, 2], (n) => [1, 1.6][n - 1]);
    assertClose(fitAmdahl(points).alpha, 0.25, 1e-9);
    assert.equal(fitUsl(points), null);
  });

  it("never gives a negative coefficient, even for more than linear speedups", () => {
    const { alpha, beta } = fitUsl(pointsOf([1, 2, 4], (n) => n ** 1.2));
    assert.deepEqual([alpha, beta], [0, 0]);
  });
});

describe("scaling advice", () => {
  it("stops where more workers add little, and ignores counts above the cores", () => {
    const points = [...pointsOf([1, 2, 4, 8, 16], retrograde), { workers: 32, speedup: 50, isFitted: false }];
    const { recommendation, usl } = advise(points, true);
    assert.deepEqual([recommendation.workers, recommendation.basis], [8, "measured"]);
    assertClose(usl.beta, 0.01, 1e-6);
  });

  it("projects one doubling only where more workers can be had", () => {
    const points = pointsOf([1, 2, 4], (n) => n);
    assert.deepEqual(
      [true, false].map((canGrow) => advise(points, canGrow).recommendation.workers),
      [8, 4],
    );
  });

  it("keeps a sync to a tenth of a round, within an epoch", () => {
    assert.deepEqual(
      [1000, 20].map((steps) => adviseFrequency({ stepSeconds: 2, syncSeconds: 9 }, steps)),
      [41, 20],
    );
  });

  it("spreads the counts to try", () => assert.deepEqual(countsUpTo(10), [1, 2, 3, 4, 6, 8, 10]));
});
