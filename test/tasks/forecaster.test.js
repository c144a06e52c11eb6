import assert from "node:assert/strict";
import { floatTensor } from "../../dist/engine/graph/tensor.js";
import { entityGraph } from "../../dist/tasks/forecast/entity-graph.js";
import { forecaster } from "../../dist/tasks/forecast/network.js";
import { correlation, leastSquares } from "../../dist/tasks/forecast/statistics.js";
import { randomTensor } from "../engine/differentiate.js";
import { assertClose } from "../support/assertions.js";
import { assertGradients } from "./support/finite-differences.js";

describe("the forecaster", () => {
  it("has gradients that match finite differences", () => {
    const constants = {
      // Several entities attend to entity 0, so its gradient is a sum.
      neighbours: Float32Array.of(0, 1, 2, 1, 0, 3, 2, 0, 1, 3, 0, 2),
      correlations: randomTensor([12]).data,
      spread: Float32Array.of(0.8),
    };
    const known = floatTensor(Float32Array.of(1, 1, 0, 1, 1, 1, 1, 1), [2, 4]);
    const batch = { history: randomTensor([2, 4, 4]), next: randomTensor([2, 4]), known };
    return assertGradients(forecaster({ kind: "forecaster", entities: 4, neighbours: 3 }), constants, batch);
  });

  it("correlates series where both are known", () => {
    assertClose(correlation([1, 2, NaN, 3, 4], [1, 3, 9, 2, 4]), 0.8, 1e-12);
    assert.equal(correlation([1, 2, 3], [5, 5, 5]), 0);
  });

  it("links each entity to itself and to those that correlate most, either way", () => {
    const series = [
      [1, 2, 3, 4],
      [1, 3, 2, 4],
      [4, 3, 2, 1],
    ];
    const rows = [0, 1, 2, 3].map((period) => Float32Array.from(series, (values) => values[period] / 8));
    const { neighbours, correlations } = entityGraph(rows, 2);
    assert.deepEqual([neighbours[0], neighbours[1], neighbours[2], neighbours[4], neighbours[5]], [0, 2, 1, 2, 0]);
    assertClose(correlations.map(Math.abs), [1, 1, 1, 0.8, 1, 1], 1e-6);
    assert.ok(correlations[1] < 0);
  });

  it("recovers a linear rule by least squares", () => {
    const samples = [
      [0, 0],
      [1, 0],
      [0, 1],
      [2, 5],
    ].map((inputs) => ({ inputs, target: 2 * inputs[0] - inputs[1] + 3 }));
    assertClose(leastSquares(samples, 2), [2, -1, 3], 1e-6);
  });
});
