import assert from "node:assert/strict";
import { Random } from "../../dist/random.js";
import { paired } from "../../dist/runs/paired.js";
import { bootstrapMargin, tQuantile } from "../../dist/statistics/bootstrap.js";
import { countsAt, ratesOf, thresholdFor } from "../../dist/statistics/decision.js";
import { weightedMean } from "../../dist/statistics/intervals.js";
import { aucOf, averagePrecisionOf, rankingOf, resampledRanking, thinned } from "../../dist/statistics/ranking.js";
import { classificationScorer } from "../../dist/tasks/classify/scorer.js";
import { taskNamed } from "../../dist/tasks/registry.js";
import { assertClose } from "../support/assertions.js";

// The expected values are scikit-learn's and SciPy's.
const SCORES = [0.9, 0.8, 0.8, 0.7, 0.55, 0.55, 0.55, 0.4, 0.3, 0.3, 0.1, 0.05];
const TRUTH = [1, 1, 0, 1, 1, 0, 0, 1, 0, 0, 0, 0];
const rank = (scores, truth) =>
  rankingOf(
    scores.length,
    (row) => scores[row],
    (row) => truth[row] === 1,
  );

describe("rankings", () => {
  const ranking = rank(SCORES, TRUTH);

  it("give roc_auc_score, average_precision_score and precision_recall_curve, with ties", () => {
    assertClose([aucOf(ranking), averagePrecisionOf(ranking)], [0.8142857142857143, 0.7226190476190477], 1e-12);
    assertClose(ranking.thresholds, [0.9, 0.8, 0.7, 0.55, 0.4, 0.3, 0.1, 0.05], 1e-7);
    const points = ranking.thresholds.map((threshold) => ratesOf(countsAt(ranking, threshold)));
    assertClose(
      points.map(({ recall }) => recall),
      [0.2, 0.4, 0.6, 0.8, 1, 1, 1, 1],
      1e-12,
    );
    assertClose(
      points.map(({ precision }) => precision),
      [1, 0.66666667, 0.75, 0.57142857, 0.625, 0.5, 0.45454545, 0.41666667],
      1e-8,
    );
    assert.equal(aucOf(rank([1, 2], [1, 1])), null);
  });

  it("give the same with sample weights", () => {
    const weighted = resampledRanking(
      SCORES,
      (row) => TRUTH[row] === 1,
    )(Uint32Array.of(2, 0, 1, 1, 3, 0, 1, 1, 0, 2, 1, 0));
    assertClose([averagePrecisionOf(weighted), aucOf(weighted)], [0.8253968253968254, 0.7857142857142857], 1e-12);
  });

  it("give each rate binomtest's Wilson interval", () => {
    const { recall, precision, falseAlarmRate } = ratesOf(countsAt(ranking, 0.5)).intervals;
    const expected = [
      0.3755346297625253, 0.9637758913675698, 0.2504583645276572, 0.8417801447485302, 0.1582198552514697,
      0.7495416354723428,
    ];
    assertClose([...recall, ...precision, ...falseAlarmRate], expected, 1e-12);
  });

  it("give a classifier the one-against-the-rest AUC", () => {
    const rows = [
      [6, 3, 1],
      [5, 1, 4],
      [2, 5, 3],
      [3, 3, 4],
      [1, 7, 2],
      [4, 4, 2],
      [1, 2, 7],
      [5, 2, 3],
    ];
    const scorer = classificationScorer([], Int32Array.of(0, 0, 0, 1, 1, 1, 2, 2), { classes: ["a", "b", "c"] });
    const probabilities = { shape: [8, 3], data: Float32Array.from(rows.flat(), (tenths) => tenths / 10) };
    scorer.add(Uint32Array.from(rows.keys()), { probabilities, loss: { data: new Float32Array(8) } });
    const { auc, perClass } = scorer.metrics("sklearn", 1);
    assertClose([auc, ...perClass.map((entry) => entry.auc)], [0.79722222, 0.76666667, 0.83333333, 0.79166667], 1e-8);
  });

  it("are thinned for a page, but for the model's own point and the last", () => {
    const random = new Random("thin");
    const truth = Array.from({ length: 5000 }, () => Number(random.below(10) === 0));
    const whole = rank(
      truth.map((is) => (is + 2 * random.fraction()) / 3),
      truth,
    );
    const thin = thinned(whole, 300, 0.4);
    assert.ok(thin.thresholds.length <= 42);
    for (const threshold of [0.4, 0]) assert.deepEqual(countsAt(thin, threshold), countsAt(whole, threshold));
  });
});

describe("the threshold for a target", () => {
  /** Positives are uniform from 0.25 to 1 and the others from 0 to 0.75, so a threshold's true rates are known. */
  const trials = (target, each) =>
    Array.from({ length: 200 }, (_, trial) => {
      const [random, truth] = [new Random("target", trial), Array.from({ length: 2 * each }, (_, row) => row % 2)];
      const { threshold, isAssured } = thresholdFor(
        rank(
          truth.map((is) => 0.25 * is + 0.75 * random.fraction()),
          truth,
        ),
        target,
      );
      const [recall, falseAlarms] = [Math.min(1, (1 - threshold) / 0.75), Math.max(0, 0.75 - threshold) / 0.75];
      return { isAssured, recall, precision: recall / (recall + falseAlarms) };
    });

  for (const rate of ["recall", "precision"]) {
    it(`meets a ${rate} on new data, without much to spare`, () => {
      const values = trials({ rate, least: 0.85 }, 300).map((trial) => trial[rate]);
      assert.ok(values.filter((value) => value >= 0.85).length >= 190);
      assert.ok(values.reduce((sum, value) => sum + value) / 200 < 0.93);
    });
  }

  it("says where there are too few examples to assure it", () => {
    assert.ok(trials({ rate: "recall", least: 0.95 }, 30).every(({ isAssured }) => !isAssured));
  });
});

describe("a paired comparison", () => {
  /** Both models find the same examples hard. `copies` examples at a time are one unit, with one outcome. */
  function verdicts(examples, [first, second], copies = 1) {
    return Array.from({ length: 100 }, (_, trial) => {
      const random = new Random("paired", examples, trial);
      const hardness = Array.from({ length: examples / copies }, () => 2 * random.fraction());
      const tested = (errors) => {
        const answers = hardness.flatMap((own) =>
          new Array(copies).fill(random.fraction() < own * errors ? "no" : "yes"),
        );
        const evidence = taskNamed("classify").evidence(
          answers.map((answer, row) => [`${row}`, "test", "yes", answer]),
        );
        return {
          evidence,
          names: answers.map((_, row) => `${row}`),
          units: answers.map((_, row) => `${Math.floor(row / copies)}`),
        };
      };
      return paired(tested(first), tested(second)).verdict;
    });
  }
  const count = (list, verdict) => list.filter((one) => one === verdict).length;

  it("calls two equally good models different in at most 7 of 100 trials, also with few examples or with copies", () => {
    for (const [examples, errors, copies] of [
      [30, 0.2],
      [100, 0.03],
      [400, 0.15],
      [200, 0.2, 8],
    ]) {
      const unclear = count(verdicts(examples, [errors, errors], copies), "unclear");
      assert.ok(unclear >= 93, `${unclear} of ${examples}`);
    }
  });

  it("finds a real difference, and its direction", () => assert.ok(count(verdicts(400, [0.1, 0.2]), "worse") >= 90));

  it("has Student's t, and the interval of a mean that follows from it", () => {
    assertClose([1, 2, 3, 10, 200].map(tQuantile), [12.7062, 4.30265, 3.18245, 2.22814, 1.9719], 5e-3);
    const values = Array.from({ length: 11 }, (_, at) => at);
    // Their variance is 11, so the standard error of their mean is 1.
    assertClose(
      bootstrapMargin(values.map(String), (counts) => weightedMean(values, counts)),
      2.228,
      0.15,
    );
  });
});
