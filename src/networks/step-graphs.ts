import { GraphBuilder } from "../graph/builder.js";
import { gradientsOfMean } from "../graph/gradients.js";
import type { OnnxModel } from "../graph/onnx.js";
import type { Shape } from "../graph/tensor.js";
import { constant, detached, input, output, type Value } from "../graph/value.js";
import { batchInputs, laidOut, weightSegments, type Layout, type Segment } from "./layout.js";
import type { Constants, Network, Scope } from "./network.js";
import type { Optimizer, Slots } from "./optimizers.js";

export interface Trainable {
  network: Network;
  layout: Layout;
  optimizer: Optimizer;
  constants: Constants;
}

/** Step k reads `k/<column>`, `k/noise<i>` and `k/<optimizer scalar>`, and gives `k/loss`. A tensor t comes out as `next/t`. */
export interface StepGraph {
  model: OnnxModel;
  /** The shape of each noise input, by step. */
  noise: Shape[][];
}

/** A replica's *state* is one vector: the weights, then what the optimizer keeps. */
export function stateSegments(layout: Layout, optimizer: Optimizer): Segment[] {
  const kept = optimizer.state.flatMap((slot) =>
    layout.parameters.map(({ name, shape }) => ({ name: `${name}:${slot}`, shape })),
  );
  return laidOut([...weightSegments(layout), ...kept].map(({ name, shape }) => [name, shape]));
}

/** Several optimizer steps, one for each batch size given. */
export function trainingGraph(trainable: Trainable, batchSizes: readonly number[]): StepGraph {
  const steps = new StepBuilder(trainable);
  batchSizes.forEach((batch, step) => steps.update(step, steps.gradients(step, batch)));
  return steps.finish(steps.state());
}

/** One step's gradients, each under its parameter's name, and the new statistics. */
export function gradientGraph(trainable: Trainable, batch: number): StepGraph {
  const steps = new StepBuilder(trainable);
  const gradients = steps.gradients(0, batch);
  const named = trainable.layout.parameters.map(({ name }, index): [string, Value] => [name, gradients[index]!]);
  return steps.finish([...named, ...steps.statistics]);
}

/** One optimizer step with gradients that come from outside, as `gradient/<parameter>`. */
export function updateGraph(trainable: Trainable): StepGraph {
  const steps = new StepBuilder(trainable);
  const gradients = trainable.layout.parameters.map(({ name, shape }) => steps.input(`gradient/${name}`, shape));
  steps.update(0, gradients);
  return steps.finish(steps.state());
}

class StepBuilder {
  readonly statistics: Map<string, Value>;
  readonly #graph = new GraphBuilder();
  readonly #trainable: Trainable;
  readonly #slots = new Map<string, Slots>();
  readonly #constants = new Map<string, Value>();
  readonly #noise: Shape[][] = [];

  constructor(trainable: Trainable) {
    this.#trainable = trainable;
    const { layout, optimizer, constants } = trainable;
    for (const { name, shape } of layout.parameters) {
      const kept = optimizer.state.map((slot) => this.input(`${name}:${slot}`, shape));
      const slots: Slots = [this.input(name, shape), ...kept];
      this.#slots.set(name, optimizer.enter?.(slots) ?? slots);
    }
    this.statistics = new Map(layout.statistics.map(({ name, shape }) => [name, this.input(name, shape)]));
    for (const [name, data] of Object.entries(constants)) {
      this.#constants.set(name, constant(this.#graph, data, layout.constants[name]));
    }
  }

  input(name: string, shape: Shape): Value {
    return input(this.#graph, name, { type: "float32", shape });
  }

  gradients(step: number, batch: number): Value[] {
    const { network } = this.#trainable;
    const parameters = new Map([...this.#slots].map(([name, [weight]]) => [name, detached(weight)]));
    const noise: Shape[] = (this.#noise[step] = []);
    const scope: Scope = {
      isTraining: true,
      parameter: (name) => parameters.get(name)!,
      statistic: (name) => this.statistics.get(name)!,
      update: (name, value) => void this.statistics.set(name, detached(value)),
      constant: (name) => this.#constants.get(name)!,
      noise: (shape) => input(this.#graph, `${step}/noise${noise.push(shape) - 1}`, { type: "uint16", shape }),
    };
    const result = network.forward(batchInputs(this.#graph, network.inputs, batch, `${step}/`), scope);
    const losses = network.loss(result, batchInputs(this.#graph, network.targets, batch, `${step}/`), scope);
    output(`${step}/loss`, losses);
    return gradientsOfMean(losses, [...parameters.values()]);
  }

  update(step: number, gradients: readonly Value[]): void {
    const { layout, optimizer } = this.#trainable;
    const names = Object.keys(optimizer.scalars(0, 1));
    const scalars = Object.fromEntries(names.map((name) => [name, this.input(`${step}/${name}`, [])]));
    layout.parameters.forEach(({ name, shape }, index) => {
      this.#slots.set(name, optimizer.update(this.#slots.get(name)!, gradients[index]!, scalars, shape.length > 1));
    });
  }

  state(): [string, Value][] {
    const { optimizer } = this.#trainable;
    const trained = [...this.#slots].flatMap(([name, slots]) => {
      const names = [name, ...optimizer.state.map((slot) => `${name}:${slot}`)];
      return (optimizer.leave?.(slots) ?? slots).map((value, index): [string, Value] => [names[index]!, value]);
    });
    return [...trained, ...this.statistics];
  }

  finish(results: readonly [string, Value][]): StepGraph {
    for (const [name, value] of results) output(`next/${name}`, value);
    return { model: this.#graph.model(), noise: this.#noise };
  }
}
