import assert from "node:assert/strict";
import * as tf from "@tensorflow/tfjs";
import { resizeBilinear } from "../../dist/engine/graph/resize.js";
import { layoutOf, unpack, weightSegments } from "../../dist/engine/layout.js";
import { constantTensors, inferenceSession } from "../../dist/engine/model.js";
import { labelPixels } from "../../dist/tasks/segment/label-pixels.js";
import { overlapMetrics } from "../../dist/tasks/segment/metrics.js";
import { segmenter } from "../../dist/tasks/segment/network.js";
import { differentiate, randomTensor } from "../engine/differentiate.js";
import { assertClose } from "../support/assertions.js";
import { assertGradients } from "./support/finite-differences.js";

const maps = { stride32: [4, 1, 2], stride16: [3, 2, 3], stride8: [2, 4, 6] };
const network = segmenter({ kind: "segmenter", maps, grid: [8, 12], width: 3, classes: 3 });
const layout = layoutOf(network);
const constants = Object.fromEntries(
  Object.entries(layout.constants).map(([name, shape]) => [name, randomTensor(shape, name).data.map(Math.abs)]),
);
const labels = Uint8Array.from({ length: 192 }, (_, at) => [0, 1, 1, 255, 2][at % 5]);
const batch = {
  ...Object.fromEntries(Object.entries(maps).map(([name, shape]) => [name, randomTensor([2, ...shape])])),
  labels: { type: "uint8", shape: [2, 1, 8, 12], data: labels },
};

/** [batch, height, width, channels], by TF.js. */
const resized = ({ data, shape }, size) =>
  tf.image.resizeBilinear(tf.tensor(data, shape).transpose([0, 2, 3, 1]), size, false, true);

describe("the segmenter", () => {
  before(() => {
    tf.enableProdMode();
    return tf.setBackend("cpu");
  });

  it("has gradients that match finite differences", () => assertGradients(network, constants, batch));

  it("resizes maps as TF.js does", async () => {
    const source = randomTensor([2, 3, 4, 5]);
    const { result } = await differentiate((value) => resizeBilinear(value, 7, 10), [source]);
    assertClose(result.data, resized(source, [7, 10]).transpose([0, 3, 1, 2]).dataSync(), 1e-5);
  });

  it("labels each pixel with the class that wins after resizing", () => {
    const logits = randomTensor([2, 3, 4, 5]);
    const expected = resized(logits, [23, 31]).argMax(-1).arraySync()[1].flat();
    assert.deepEqual([...labelPixels(logits, 1, { width: 31, height: 23 }).labels], expected);
    assert.deepEqual(
      [...labelPixels(logits, 1, { width: 31, height: 23 }, [5, 9]).labels],
      expected.slice(5 * 31, 9 * 31),
    );
  });

  it("takes its loss over the labelled pixels only", async () => {
    const weights = unpack(
      randomTensor([layout.weightCount]).data.map((weight) => weight / 4 + 0.25),
      weightSegments(layout),
    );
    const session = await inferenceSession(
      network,
      { ...weights, ...constantTensors(layout, constants) },
      { withLoss: true },
    );
    const { logits, loss } = await session.run(batch);
    await session.release();
    const logs = resized(logits, [8, 12]).logSoftmax().reshape([2, 96, 3]).arraySync();
    const expected = logs.map((pixels, row) => {
      const known = pixels.flatMap((pixel, at) => pixel[labels[96 * row + at]] ?? []);
      return -known.reduce((sum, log) => sum + log) / known.length;
    });
    assertClose(loss.data, expected, 1e-4);
  });

  it("averages IoU over the classes that are true or predicted", () => {
    const confusion = [
      [6, 2, 0],
      [1, 3, 0],
      [0, 0, 0],
    ];
    const { pixelAccuracy, meanIoU, perClass } = overlapMetrics(confusion, ["a", "b", "c"]);
    assert.deepEqual(
      perClass.map(({ iou }) => iou),
      [6 / 9, 3 / 6, null],
    );
    assertClose([pixelAccuracy, meanIoU], [9 / 12, 7 / 12], 1e-12);
  });
});
