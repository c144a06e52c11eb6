import assert from "node:assert/strict";
import * as tf from "@tensorflow/tfjs";
import { GraphBuilder } from "../../dist/engine/graph/builder.js";
import { Session } from "../../dist/engine/graph/session.js";
import { constant, input, output } from "../../dist/engine/graph/value.js";
import { initialize } from "../../dist/engine/initializers.js";
import { dropout } from "../../dist/engine/layers/dense.js";
import { Random } from "../../dist/random.js";
import { assertClose } from "../support/assertions.js";

describe("dropout", () => {
  it("zeroes the stated share of all noise values, and keeps the mean", async () => {
    const graph = new GraphBuilder();
    const noise = { type: "uint16", shape: [65_536], data: Uint16Array.from({ length: 65_536 }, (_, i) => i) };
    const scope = { isTraining: true, noise: () => input(graph, "noise", noise) };
    output("kept", dropout(scope, constant(graph, new Float32Array(65_536).fill(1)), 0.25));
    const session = await Session.create(graph.model());
    const { data } = (await session.run({ noise })).kept;
    await session.release();
    assert.equal(data.filter((value) => value === 0).length, 16_384);
    assertClose(data.reduce((sum, value) => sum + value) / data.length, 1, 1e-6);
  });
});

describe("the orthogonal initializer", () => {
  before(() => tf.setBackend("cpu"));

  it("gives tall and wide matrices orthogonal vectors of the stated norm", () => {
    for (const shape of [
      [7, 3],
      [3, 7],
    ]) {
      const values = new Float32Array(21);
      initialize(values, shape, { orthogonal: 2 }, new Random("orthogonal"));
      const [matrix, isTall] = [tf.tensor(values, shape), shape[0] > shape[1]];
      assertClose(tf.matMul(matrix, matrix, isTall, !isTall).dataSync(), [4, 0, 0, 0, 4, 0, 0, 0, 4], 1e-5);
    }
  });
});
