import { readFileSync } from "node:fs";
import { loadBackbone } from "../../dist/backbones/load.js";
import { joinStem, loadStem } from "../../dist/backbones/stem.js";
import { Session } from "../../dist/engine/graph/session.js";
import { lengthOf, layoutOf, unpack } from "../../dist/engine/layout.js";
import { inferenceSession } from "../../dist/engine/model.js";
import { buildNetwork } from "../../dist/engine/network.js";
import { buildOptimizer } from "../../dist/engine/optimizers.js";
import { stateSegments } from "../../dist/engine/step-graphs.js";
import { Stepper } from "../../dist/engine/stepper.js";
import { NETWORKS } from "../../dist/tasks/networks.js";
import { assertClose } from "../support/assertions.js";
import { sharedPath } from "../support/folders.js";
import { recordingMonitor } from "../support/monitor.js";
import { pixels, referenceModel, REFERENCES } from "./references.js";

const TUNED = JSON.parse(readFileSync(referenceModel("tuned.json")));

const stemOf = (name, side, blocks, preprocess = "tf") =>
  loadStem({ info: { name, width: side, height: side, preprocess }, blocks }, recordingMonitor());

async function outputOf({ model }, images) {
  const session = await Session.create(model);
  return session.run({ pixels: images }).finally(() => session.release());
}

describe("a backbone's tail", () => {
  for (const [name, { blocks, side, maps: bytes, losses, probabilities }] of Object.entries(TUNED)) {
    it(`takes ten steps of AdamW as PyTorch does: ${name}`, async () => {
      const { tail } = await stemOf(referenceModel(name), side, blocks);
      const head = {
        kind: "head",
        dimension: tail.dimension,
        hidden: [],
        dropout: 0,
        classes: 2,
        labelSmoothing: 0,
        weighsClasses: false,
      };
      const network = buildNetwork(NETWORKS, { kind: "tuned", tail: tail.spec, head, headRate: 10 });
      const [layout, optimizer] = [layoutOf(network), buildOptimizer({ name: "adamw", weightDecay: 0.1 })];
      const constants = {
        "features.mean": new Float32Array(tail.dimension),
        "features.scale": new Float32Array(tail.dimension).fill(1),
      };
      const [stepper, segments] = [
        new Stepper({ network, layout, optimizer, constants }),
        stateSegments(layout, optimizer),
      ];
      let state = unpack(new Float32Array(lengthOf(segments)), segments);
      for (const [key, { data }] of Object.entries(tail.tensors)) state[key].data.set(data);
      const maps = {
        type: "float16",
        shape: [4, ...tail.spec.input],
        data: new Uint16Array(new Uint8Array(Buffer.from(bytes, "base64")).buffer),
      };
      const [columns, found] = [{ maps, label: { type: "int32", shape: [4], data: Int32Array.of(0, 1, 1, 1) } }, []];
      for (let age = 1; age <= 10; age++) {
        const { next, loss } = await stepper.train(state, [{ rows: 4, columns, rate: 0.002, age }]);
        state = next;
        found.push(loss / 4);
      }
      assertClose(found, losses, 1e-4);
      // A bias before a batch norm has only rounding for a gradient. Adam moves it all the same, and the statistics lag behind.
      const fixed = Object.entries(constants).map(([key, data]) => [key, { shape: [data.length], data }]);
      const session = await inferenceSession(network, { ...state, ...Object.fromEntries(fixed) });
      assertClose((await session.run({ maps })).probabilities.data.subarray(0, 2), probabilities, 1e-3);
      await Promise.all([session.release(), stepper.release()]);
    });
  }

  it("joins its stem again to give the library's embedding, in every family", async () => {
    for (const [name, sizes] of Object.entries(REFERENCES)) {
      const [side, expected] = Object.entries(sizes)[0];
      const { stem, tail } = await stemOf(referenceModel(name), Number(side), true);
      const { features } = await outputOf(joinStem(stem, tail.spec, tail.tensors), pixels(Number(side)));
      assertClose(features.data, expected, 1e-4 * Math.hypot(...expected), name);
    }
  });

  for (const [name, preprocess] of [
    ["mobilenet-v1-0.25", "tf"],
    ["mobilenet-v1-0.25-hub", "unit"],
  ]) {
    it(`of ${name} gives what its TF.js graph gives`, async function () {
      const path = sharedPath(this, `models/${name}`);
      const { stem, tail } = await stemOf(path, 96, 9, preprocess);
      const whole = await loadBackbone({ backbone: path, imageSize: 96, preprocess }, recordingMonitor());
      const [joined, expected] = await Promise.all(
        [joinStem(stem, tail.spec, tail.tensors), whole].map((one) => outputOf(one, pixels(96))),
      );
      assertClose(joined.features.data, expected.features.data, 1e-3);
    });
  }
});
