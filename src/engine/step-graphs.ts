import { GraphBuilder } from "./graph/builder.js";
import { gradientsOfMean } from "./graph/gradients.js";
import type { OnnxModel } from "./graph/onnx.js";
import { concatenate, ofStrips, split, stripHeights } from "./graph/strips.js";
import type { Shape } from "./graph/tensor.js";
import { constant, detached, input, output, type Value } from "./graph/value.js";
import { batchInputs, laidOut, type Segment, type WeightLayout, weightSegments } from "./layout.js";
import type { Constants, Network, Scope } from "./network.js";
import type { Optimizer, Slots } from "./optimizers.js";

export interface Trainable {
  network: Network;
  layout: WeightLayout;
  optimizer: Optimizer;
  constants: Constants;
}

/** Step k reads `k/<column>`, `k/noise<i>` and `k/<optimizer scalar>×<rate factor>`, and gives `k/loss`. A tensor t comes out as `next/t`. */
export interface StepGraph {
  model: OnnxModel;
  /** The shape of each noise input, by step. */
  noise: Shape[][];
}

export function rateFactors({ network, layout }: Trainable): number[] {
  return [...new Set(layout.parameters.map(({ name }) => network.rateFactor?.(name) ?? 1))];
}

/** A replica's *state* is one vector: the weights, then what the optimizer keeps. */
export function stateSegments(layout: WeightLayout, optimizer: Optimizer): Segment[] {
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
  const named = trainable.layout.parameters.map(({ name }, index): [string, Value] => [
    name,
    concatenate(gradients[index]!),
  ]);
  return steps.finish([...named, ...steps.statistics]);
}

/** One optimizer step with gradients that come from outside, as `gradient/<parameter>`. */
export function updateGraph(trainable: Trainable): StepGraph {
  const steps = new StepBuilder(trainable);
  const gradients = trainable.layout.parameters.map(({ name, shape }) => steps.input(`gradient/${name}`, shape));
  steps.update(
    0,
    gradients.map((gradient) => split(gradient, stripHeights(gradient))),
  );
  return steps.finish(steps.state());
}

class StepBuilder {
  readonly statistics: Map<string, Value>;
  readonly #graph = new GraphBuilder();
  readonly #trainable: Trainable;
  /** For each parameter, the slots of each of its strips. */
  readonly #slots = new Map<string, Slots[]>();
  readonly #constants = new Map<string, Value>();
  readonly #noise: Shape[][] = [];

  constructor(trainable: Trainable) {
    this.#trainable = trainable;
    const { layout, optimizer, constants } = trainable;
    for (const { name, shape } of layout.parameters) {
      const wholes = [name, ...optimizer.state.map((slot) => `${name}:${slot}`)].map((key) => this.input(key, shape));
      const strips = transposed(wholes.map((whole) => split(whole, stripHeights(whole)))) as Slots[];
      this.#slots.set(
        name,
        strips.map((slots) => optimizer.enter?.(slots) ?? slots),
      );
    }
    this.statistics = new Map(layout.statistics.map(({ name, shape }) => [name, this.input(name, shape)]));
    for (const [name, data] of Object.entries(constants)) {
      this.#constants.set(name, constant(this.#graph, data, layout.constants[name]));
    }
  }

  input(name: string, shape: Shape): Value {
    return input(this.#graph, name, { type: "float32", shape });
  }

  /** By parameter and strip. */
  gradients(step: number, batch: number): Value[][] {
    const { network } = this.#trainable;
    const parameters = new Map(
      [...this.#slots].map(([name, strips]) => [name, strips.map(([weight]) => detached(weight))]),
    );
    const noise: Shape[] = (this.#noise[step] = []);
    const scope: Scope = {
      isTraining: true,
      parameter: (name) => ofStrips(parameters.get(name)!),
      statistic: (name) => this.statistics.get(name)!,
      update: (name, value) => void this.statistics.set(name, detached(value)),
      constant: (name) => this.#constants.get(name)!,
      noise: (shape) => input(this.#graph, `${step}/noise${noise.push(shape) - 1}`, { type: "uint16", shape }),
    };
    const result = network.forward(batchInputs(this.#graph, network.inputs, batch, `${step}/`), scope);
    const losses = network.loss(result, batchInputs(this.#graph, network.targets, batch, `${step}/`), scope);
    output(`${step}/loss`, losses);
    const gradients = gradientsOfMean(losses, [...parameters.values()].flat());
    return [...parameters.values()].map(({ length }) => gradients.splice(0, length));
  }

  update(step: number, gradients: readonly Value[][]): void {
    const { network, layout, optimizer } = this.#trainable;
    const names = Object.keys(optimizer.scalars(0, 1));
    const scalarsAt = (factor: number) =>
      Object.fromEntries(names.map((name) => [name, this.input(`${step}/${name}×${factor}`, [])]));
    const scalars = new Map(rateFactors(this.#trainable).map((factor) => [factor, scalarsAt(factor)]));
    layout.parameters.forEach(({ name, shape }, index) => {
      const update = (slots: Slots, strip: number) =>
        optimizer.update(
          slots,
          gradients[index]![strip]!,
          scalars.get(network.rateFactor?.(name) ?? 1)!,
          shape.length > 1,
        );
      this.#slots.set(name, this.#slots.get(name)!.map(update));
    });
  }

  state(): [string, Value][] {
    const { optimizer } = this.#trainable;
    const trained = [...this.#slots].flatMap(([name, strips]) => {
      const names = [name, ...optimizer.state.map((slot) => `${name}:${slot}`)];
      const bySlot = transposed(strips.map((slots) => optimizer.leave?.(slots) ?? slots));
      return bySlot.map((parts, index): [string, Value] => [names[index]!, concatenate(parts)]);
    });
    return [...trained, ...this.statistics];
  }

  finish(results: readonly [string, Value][]): StepGraph {
    for (const [name, value] of results) output(`next/${name}`, value);
    return { model: this.#graph.model(), noise: this.#noise };
  }
}

function transposed<Item>(table: readonly (readonly Item[])[]): Item[][] {
  return table[0]!.map((_, column) => table.map((row) => row[column]!));
}
