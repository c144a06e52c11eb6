import assert from "node:assert/strict";
import { GraphBuilder } from "../../dist/graph/builder.js";
import { Session } from "../../dist/graph/session.js";
import { constant, input, output } from "../../dist/graph/value.js";
import { dropout } from "../../dist/networks/layers.js";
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
