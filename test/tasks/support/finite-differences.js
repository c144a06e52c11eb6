import assert from "node:assert/strict";
import { layoutOf, slice, unpack, weightSegments } from "../../../dist/engine/layout.js";
import { buildOptimizer } from "../../../dist/engine/optimizers.js";
import { Stepper } from "../../../dist/engine/stepper.js";
import { Random } from "../../../dist/random.js";

/** Gives `use` a function from weights and a batch to the batch's gradients and summed loss. */
export async function stepOf(network, constants, use) {
  const layout = layoutOf(network);
  const optimizer = buildOptimizer({ name: "sgd", momentum: 0, weightDecay: 0 });
  const stepper = new Stepper({ network, layout, optimizer, constants });
  const gradientsAt = (weights, columns) => {
    const rows = Object.values(columns)[0].shape[0];
    return stepper.gradients(unpack(weights, weightSegments(layout)), { rows, columns, random: new Random("step") });
  };
  try {
    return await use(gradientsAt);
  } finally {
    await stepper.release();
  }
}

/** Compares the gradient of every weight with a central difference of the loss. */
export function assertGradients(network, constants, columns) {
  const layout = layoutOf(network);
  const random = new Random("weights");
  const weights = layout.initialWeights(1).map((weight) => weight + 0.6 * (random.fraction() - 0.5));
  const rows = Object.values(columns)[0].shape[0];
  return stepOf(network, constants, async (gradientsAt) => {
    const { next } = await gradientsAt(weights, columns);
    const slope = async (at, step) => {
      const lossAt = async (offset) => (await gradientsAt(weights.with(at, weights[at] + offset), columns)).loss / rows;
      return ((await lossAt(step)) - (await lossAt(-step))) / (2 * step);
    };
    for (const segment of layout.parameters) {
      const gradient = next[segment.name].data;
      for (const index of slice(weights, segment).keys()) {
        const isClose = (measured) => Math.abs(measured - gradient[index]) < 5e-4 + 0.02 * Math.abs(measured);
        const measured = await slope(segment.offset + index, 4e-3);
        // A step that crosses the bend of a ReLU gives a wrong slope, and a shorter one is noisier.
        assert.ok(
          isClose(measured) || isClose(await slope(segment.offset + index, 5e-4)),
          `${segment.name}[${index}] has the gradient ${gradient[index]}, but the slope ${measured}`,
        );
      }
    }
  });
}
