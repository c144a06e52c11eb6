// A whole task in one file: it fits a line to pairs of numbers. The test puts it among the built tasks, as `toy/toy.js`.
import { readFile } from "node:fs/promises";
import * as z from "zod";
import { eachSplit, examplesToEvaluate, splitExamples } from "../../../dist/data/splits/stored-splits.js";
import { multiply, reshape, subtract } from "../../../dist/engine/graph/arithmetic.js";
import { floatTensor } from "../../../dist/engine/graph/tensor.js";
import { dense } from "../../../dist/engine/layers/dense.js";
import { inferenceSession } from "../../../dist/engine/model.js";
import { defineNetwork } from "../../../dist/engine/network.js";
import { bytesOf } from "../../../dist/io/bytes.js";
import { text } from "../../../dist/options.js";
import { sha256 } from "../../../dist/io/sha256.js";
import { wholeModel } from "../../../dist/runs/model/onnx-export.js";
import { defineTask } from "../../../dist/runs/task.js";
import { storedColumns } from "../../../dist/training/examples.js";

const NUMBER = { type: "float32", shape: [1] };

export const line = defineNetwork(z.strictObject({ kind: z.literal("line") }), () => ({
  inputs: { x: NUMBER },
  targets: { y: NUMBER },
  stepsPerCall: 1,
  inferenceBatch: 16,
  forward: ({ x }, scope) => dense(scope, "line", x, 1, 0),
  loss: (guess, { y }) => reshape(multiply(subtract(guess, y), subtract(guess, y)), [guess.shape[0]]),
  predictions: (guess) => ({ guess }),
}));

function scoredSplit(store, examples) {
  const scorer = () => {
    const losses = [];
    const metrics = () => ({ examples: losses.length, loss: losses.reduce((a, b) => a + b) / losses.length });
    return {
      add: (rows, { loss }) => rows.forEach((row, index) => (losses[row] = loss.data[index])),
      metrics,
      validation: () => ({ scores: { loss: metrics().loss }, merit: [-metrics().loss] }),
      lines: (split) => examples.map(({ path }, row) => [path, split, losses[row]]),
    };
  };
  return { examples: { count: examples.length, columns: storedColumns(store, examples) }, scorer };
}

const details = z.object({ unit: z.string() });

export const toy = defineTask({
  name: "toy",
  summary: "a line through points",
  options: {
    featurize: { unit: text("name").optional().describe("what y counts") },
    train: {},
    evaluate: {},
    predict: {},
  },
  details: { store: details, run: details },
  networks: [line],

  async featurize(input, { unit = "things" }, job) {
    const { writer } = await job.begin({ columns: { x: NUMBER, y: NUMBER } });
    const examples = [];
    for (const path of (await readFile(input, "utf8")).split("\n")) {
      const [x, y] = path.split(" ").map((number) => bytesOf(Float32Array.of(Number(number))));
      const key = sha256(path);
      if (writer.rowOf(key) === undefined) await writer.add(key, { x, y });
      examples.push({ path, label: "", split: "train", key, row: writer.rowOf(key) });
    }
    return {
      root: input,
      classes: [],
      skipped: [],
      details: { unit },
      examples,
      computed: examples.length,
      dimension: 1,
    };
  },

  problem(store, options, monitor) {
    const { splits, fractions } = splitExamples(store, options, { validation: 0.1, test: 0.2 }, monitor);
    const steps = { epochs: 30, batchSize: 4, optimizer: "sgd", learningRate: { sgd: 0.2 }, maxRateScale: 1 };
    return {
      network: line({ kind: "line" }),
      constants: {},
      splits: eachSplit(splits, (examples) => scoredSplit(store, examples)),
      defaults: { ...steps, weightDecay: 0, schedule: "constant", warmup: 0, patience: 0 },
      labels: [],
      details: store.contents.details,
      derived: fractions,
    };
  },

  newData: (store, { split }, monitor) => scoredSplit(store, examplesToEvaluate(store, split, monitor)),

  readsTables: true,
  async predict({ network, tensors, details }, inputs) {
    const session = await inferenceSession(network, tensors);
    const { guess } = await session.run({ x: floatTensor(Float32Array.from(inputs, Number), [inputs.length, 1]) });
    await session.release();
    return Array.from(guess.data, (y) => ({ y, unit: details.unit }));
  },

  predictionTable: (predictions) => ({ header: ["y", "unit"], rows: predictions.map(({ y, unit }) => [y, unit]) }),
  predictionColumns: ["point", "split", "error"],
  exportOnnx: async (model) => ({ files: { "": await wholeModel(model) }, usage: () => "" }),
  headline: ({ loss }) => ({ "squared error": loss }),

  async report(_folder, { model }) {
    const message = `Each step adds ${model.tensors["line.weight"].data[0].toFixed(1)} ${model.details.unit}.`;
    return { findings: [{ code: "slope", message }], sections: null };
  },
});
