import assert from "node:assert/strict";
import { topIndices } from "../../dist/engine/probabilities.js";
import { brierScore, confusionMetrics, countPairs } from "../../dist/tasks/classify/metrics.js";
import { assertClose } from "../support/assertions.js";

function metricsOf(truth, predicted, classes, rules) {
  const places = (labels) => [...labels].map((label) => classes.indexOf(label));
  return confusionMetrics(countPairs(places(truth), places(predicted), classes.length), [...classes], rules);
}

const rates = ({ precision, recall, f1 }) => [precision, recall, f1];

describe("confusionMetrics", () => {
  it("counts 0/0 as 0 by scikit-learn's rules, and leaves it out by DL4J's", () => {
    assertClose(rates(metricsOf("AABBCC", "AAABBB", "ABC", "sklearn")), [1 / 3, 0.5, 0.4], 1e-12);
    assertClose(rates(metricsOf("AABBCC", "AAABBB", "ABC", "dl4j")), [0.5, 0.5, 0.6], 1e-12);
  });

  it("matches scikit-learn where a class is never true, never predicted, or neither", () => {
    // From precision_recall_fscore_support(truth, predicted, average=..., zero_division=0).
    const metrics = metricsOf("AAAAABBBCCD", "AAABEBBAACB", "ABCDEF");
    assertClose(rates(metrics), [0.42, 0.35333333333333333, 0.3676190476190476], 1e-12);
    assertClose(rates(metrics.weighted), [0.5909090909090909, 0.5454545454545454, 0.5497835497835498], 1e-12);
    assert.equal(metrics.accuracy, 6 / 11);
    assert.deepEqual(metrics.perClass[1], {
      label: "B",
      examples: 3,
      predicted: 4,
      precision: 0.5,
      recall: 2 / 3,
      f1: 4 / 7,
    });
  });
});

describe("topIndices", () => {
  it("ranks the highest first, and the earlier of two equals", () => {
    assert.deepEqual(topIndices([0.1, 0.4, 0.05, 0.4, 0.2], 3), [1, 3, 4]);
    assert.deepEqual(topIndices([1, 2], 5), [1, 0]);
  });
});

describe("brierScore", () => {
  it("sums the squared errors over the classes", () =>
    assertClose(brierScore([0.5, 0.3, 0.2], 1), 0.25 + 0.49 + 0.04, 1e-12));
});
