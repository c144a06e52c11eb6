import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as tf from "@tensorflow/tfjs";
import { stripHeights } from "../../dist/engine/graph/strips.js";
import { floatTensor } from "../../dist/engine/graph/tensor.js";
import { layoutOf, lengthOf, unpack } from "../../dist/engine/layout.js";
import { buildOptimizer } from "../../dist/engine/optimizers.js";
import { stateSegments } from "../../dist/engine/step-graphs.js";
import { Stepper } from "../../dist/engine/stepper.js";
import { decodeSafetensors } from "../../dist/io/safetensors.js";
import { sha256 } from "../../dist/io/sha256.js";
import { head } from "../../dist/tasks/classify/networks/head.js";
import { Schedule } from "../../dist/training/schedule.js";
import { assertClose } from "../support/assertions.js";
import { clusters, readJson, storeOf, trained } from "../support/jobs.js";
import { averageReplicas, ReferenceReplica } from "./reference.js";

const BASE = {
  validation: 0,
  test: 0,
  epochs: 2,
  batchSize: 4,
  hidden: 5,
  schedule: "constant",
  learningRate: 0.03,
  weightDecay: 0.01,
};

describe("training, against the same steps in TF.js", () => {
  const data = clusters({ rows: 77 });
  // Training orders rows by label, then by the hash of their content.
  const ordered = data.features
    .map((row, index) => ({ row, label: index % 3, key: sha256(Float32Array.from(row)) }))
    .sort((a, b) => a.label - b.label || (a.key < b.key ? -1 : 1));
  let store, standardized;
  before(async () => {
    await tf.setBackend("cpu");
    const { mean, variance } = tf.moments(tf.tensor2d(data.features), 0);
    standardized = tf
      .tensor2d(ordered.map(({ row }) => row))
      .sub(mean)
      .div(variance.sqrt())
      .arraySync();
    store = await storeOf(data);
  });

  /** `round` gets each replica's batches of row numbers, and does what the strategy should. */
  async function compare(given, replicaCount, round, tolerance = 2e-5) {
    const { out } = await trained(store, { ...BASE, ...given });
    const { options, network } = readJson(out, "run.json");
    const layout = layoutOf(head(network));
    const start = Object.values(unpack(layout.initialWeights(options.seed), layout.parameters)).map(({ data, shape }) =>
      tf.tensor(data, shape),
    );
    const settings = { ...options, classWeights: given.classWeights && [2, 1, 0.5] };
    const replicas = Array.from({ length: replicaCount }, () => new ReferenceReplica(start, settings));
    const step = (replica, rows) =>
      replica.step(
        rows.map((row) => standardized[row]),
        rows.map((row) => ordered[row].label),
      );

    const schedule = new Schedule({ ...options, rows: 77, frequency: options.averagingFrequency, blockRows: 1000 });
    const shares = schedule.shares();
    for (let number = 1; number <= schedule.rounds; number++) {
      const batches = shares.map((share, index) =>
        schedule
          .batches(index, schedule.round(number))
          .map((batch) => Array.from(batch, (position) => share[position])),
      );
      round({ replicas, batches, step });
    }
    const { tensors } = decodeSafetensors(readFileSync(join(out, "model.safetensors")));
    layout.parameters.forEach(({ name }, index) =>
      assertClose(tensors[name].data, replicas[0].variables[index].dataSync(), tolerance, name),
    );
    assert.ok(Math.max(...tensors["output.weight"].data) > 0.05, "the weights have moved");
  }

  function periodic({ replicas, batches, step }) {
    replicas.forEach((replica, index) => batches[index].forEach((rows) => step(replica, rows)));
    averageReplicas(
      replicas,
      batches.map((steps) => steps.flat().length),
    );
  }

  for (const optimizer of ["sgd", "nesterov", "adam"]) {
    it(`takes ${optimizer}'s steps on one replica`, () => compare({ optimizer, replicas: 1 }, 1, periodic));

    it(`averages weights and ${optimizer}'s state by examples`, () =>
      compare({ optimizer, replicas: 3, averagingFrequency: 3 }, 3, periodic));

    it(`with the gradient strategy and ${optimizer}, equals one replica on the joined batches`, () =>
      compare({ optimizer, replicas: 3, strategy: "gradient" }, 1, ({ replicas, batches, step }) =>
        step(replicas[0], batches.flat(2)),
      ));
  }

  it("applies class weights and label smoothing", () =>
    compare({ replicas: 1, labelSmoothing: 0.2, classWeights: { class0: 2, class2: 0.5 } }, 1, periodic));

  for (const optimizer of ["nesterov", "adam"]) {
    it(`restarts ${optimizer} at each sync when asked`, () =>
      compare({ optimizer, replicas: 2, averagingFrequency: 4, resetOptimizer: true }, 2, (round) => {
        periodic(round);
        round.replicas.forEach((replica) => replica.resetOptimizer());
      }));
  }

  for (const outerOptimizer of ["nesterov", "momentum"]) {
    it(`gives the averaged update to an outer ${outerOptimizer} optimizer`, () => {
      const outer = tf.train.momentum(0.7, 0.5, outerOptimizer === "nesterov");
      const options = {
        replicas: 2,
        averagingFrequency: 4,
        outerOptimizer,
        outerLearningRate: 0.7,
        outerMomentum: 0.5,
      };
      return compare(options, 2, (round) => {
        const [{ variables }, other] = round.replicas;
        const before = variables.map((variable) => variable.clone());
        periodic(round);
        const gradients = variables.map((variable, i) => ({ name: variable.name, tensor: before[i].sub(variable) }));
        variables.forEach((variable, i) => variable.assign(before[i]));
        outer.applyGradients(gradients);
        other.variables.forEach((variable, i) => variable.assign(variables[i]));
      });
    });
  }

  // Without a hidden layer: rounding can flip a ReLU, after which two correct trainings part ways.
  for (const optimizer of ["nesterov", "adam"]) {
    it(`stays within half precision of that when ${optimizer}'s state travels as float16`, () =>
      compare({ optimizer, replicas: 3, averagingFrequency: 3, transfer: "float16", hidden: 0 }, 3, periodic, 5e-4));
  }
});

describe("a matrix large enough to be trained in strips", () => {
  const network = head({
    kind: "head",
    dimension: 70,
    hidden: [1100, 250],
    dropout: 0,
    classes: 3,
    labelSmoothing: 0,
    weighsClasses: false,
  });
  const layout = layoutOf(network);
  const { features } = clusters({ rows: 3, dimension: 70 });
  const constants = { "features.mean": new Float32Array(70), "features.scale": new Float32Array(70).fill(1) };
  const columns = {
    features: floatTensor(Float32Array.from(features.flat()), [3, 70]),
    label: { type: "int32", shape: [3], data: Int32Array.of(0, 1, 2) },
  };
  const step = { rows: 3, columns, rate: 0.5, age: 1 };

  before(() => tf.setBackend("cpu"));

  it("gets TF.js's steps, in one call or through separate gradients", async () => {
    const optimizer = buildOptimizer({ name: "nesterov", momentum: 0.9, weightDecay: 0.01 });
    const segments = stateSegments(layout, optimizer);
    const vector = new Float32Array(lengthOf(segments));
    vector.set(layout.initialWeights(1));
    const start = unpack(vector, segments);
    assert.ok(stripHeights(start["hidden2.weight"]).length > 2);

    const weights = layout.parameters.map(({ name, shape }) => tf.tensor(start[name].data.slice(), shape));
    const reference = new ReferenceReplica(weights, { optimizer: "nesterov", learningRate: 0.5, weightDecay: 0.01 });
    const stepper = new Stepper({ network, layout, optimizer, constants });
    let separate = start;
    for (let i = 0; i < 2; i++) {
      reference.step(features, [0, 1, 2]);
      separate = await stepper.apply(separate, (await stepper.gradients(separate, step)).next, step);
    }
    const together = (await stepper.train(start, [step, step])).next;
    await stepper.release();
    for (const state of [together, separate]) {
      layout.parameters.forEach(({ name }, i) =>
        assertClose(state[name].data, reference.variables[i].dataSync(), 1e-5, name),
      );
    }
  });
});
