// The same training written plainly in TF.js. It shares only the starting weights and the choice of rows.
import * as tf from "@tensorflow/tfjs";

tf.env().set("PROD", true);

const OPTIMIZERS = {
  sgd: (rate) => tf.train.sgd(rate),
  nesterov: (rate) => tf.train.momentum(rate, 0.9, true),
  adam: (rate) => tf.train.adam(rate, 0.9, 0.999, 1e-7),
};

let named = 0;

/** A dense softmax network with its own optimizer. `weights` alternates matrices and biases. */
export class ReferenceReplica {
  constructor(weights, settings) {
    this.settings = settings;
    this.variables = weights.map((tensor) => tf.variable(tensor.clone(), true, `reference${named++}`));
    this.resetOptimizer();
  }

  resetOptimizer() {
    this.optimizer = OPTIMIZERS[this.settings.optimizer](this.settings.learningRate);
  }

  step(rows, labels) {
    const { weightDecay, labelSmoothing = 0, classWeights } = this.settings;
    const loss = () => {
      let values = tf.tensor2d(rows);
      for (let i = 0; i < this.variables.length; i += 2) {
        values = (i > 0 ? values.relu() : values).matMul(this.variables[i]).add(this.variables[i + 1]);
      }
      const truth = tf.oneHot(tf.tensor1d(labels, "int32"), values.shape[1]).toFloat();
      const losses = tf.losses.softmaxCrossEntropy(truth, values, undefined, labelSmoothing, tf.Reduction.NONE);
      const rowWeights = labels.map((label) => classWeights?.[label] ?? 1);
      const matrices = this.variables.filter(({ rank }) => rank === 2);
      return losses
        .mul(rowWeights)
        .mean()
        .add(tf.addN(matrices.map((matrix) => matrix.square().sum())).mul(weightDecay / 2));
    };
    this.optimizer.minimize(loss, false, this.variables);
  }

  /** The weights, then the optimizer's own variables. */
  get state() {
    const { accumulations = [], accumulatedFirstMoment = [], accumulatedSecondMoment = [] } = this.optimizer;
    const kept = [...accumulations, ...accumulatedFirstMoment, ...accumulatedSecondMoment];
    return [...this.variables, ...kept.map(({ variable }) => variable)];
  }
}

export function averageReplicas(replicas, examples) {
  const total = examples.reduce((sum, count) => sum + count);
  replicas[0].state.forEach((_, index) => {
    const average = tf.addN(replicas.map(({ state }, replica) => state[index].mul(examples[replica] / total)));
    for (const { state } of replicas) state[index].assign(average);
  });
}
