import type { Random } from "../random.js";
import { Session } from "./graph/session.js";
import { floatTensor, sizeOf, type Tensor } from "./graph/tensor.js";
import {
  gradientGraph,
  rateFactors,
  type StepGraph,
  type Trainable,
  trainingGraph,
  updateGraph,
} from "./step-graphs.js";

export type Tensors = Record<string, Tensor>;

export interface Batch {
  rows: number;
  columns: Tensors;
  /** The source of this step's dropout masks. */
  random: Random;
}

export interface StepSize {
  rate: number;
  /** Steps since the optimizer's state was last zero, this one included. */
  age: number;
}

/** Runs a network's training graphs, building each shape of call once. */
export class Stepper {
  readonly #trainable: Trainable;
  readonly #compiled = new Map<string, { session: Session; noise: StepGraph["noise"] }>();

  constructor(trainable: Trainable) {
    this.#trainable = trainable;
  }

  /** The state after the steps, and the summed loss of their rows. */
  train(state: Tensors, steps: readonly (Batch & StepSize)[]): Promise<{ next: Tensors; loss: number }> {
    const sizes = steps.map(({ rows }) => rows);
    const feeds = { ...state, ...this.#scalars(steps) };
    return this.#run(`train ${sizes.join()}`, () => trainingGraph(this.#trainable, sizes), feeds, steps);
  }

  /** The batch's mean gradient under each parameter's name, with the new statistics. */
  gradients(weights: Tensors, batch: Batch): Promise<{ next: Tensors; loss: number }> {
    const build = () => gradientGraph(this.#trainable, batch.rows);
    return this.#run(`gradient ${batch.rows}`, build, { ...weights }, [batch]);
  }

  async apply(state: Tensors, gradients: Tensors, size: StepSize): Promise<Tensors> {
    const feeds = { ...state, ...this.#scalars([size]) };
    for (const [name, gradient] of Object.entries(gradients)) feeds[`gradient/${name}`] = gradient;
    return (await this.#run("update", () => updateGraph(this.#trainable), feeds, [])).next;
  }

  async release(): Promise<void> {
    for (const { session } of this.#compiled.values()) await session.release();
    this.#compiled.clear();
  }

  #scalars(sizes: readonly StepSize[]): Tensors {
    const feeds: Tensors = {};
    sizes.forEach(({ rate, age }, step) => {
      for (const factor of rateFactors(this.#trainable)) {
        for (const [name, value] of Object.entries(this.#trainable.optimizer.scalars(rate * factor, age)))
          feeds[`${step}/${name}×${factor}`] = floatTensor(Float32Array.of(value), []);
      }
    });
    return feeds;
  }

  async #run(key: string, build: () => StepGraph, feeds: Tensors, batches: readonly Batch[]) {
    if (!this.#compiled.has(key)) {
      const { model, noise } = build();
      const session = await Session.create(model, { enableMemPattern: !this.#trainable.network.recyclesMemory });
      this.#compiled.set(key, { session, noise });
    }
    const { session, noise } = this.#compiled.get(key)!;
    batches.forEach(({ columns, random }, step) => {
      for (const [name, column] of Object.entries(columns)) feeds[`${step}/${name}`] = column;
      noise[step]!.forEach((shape, index) => {
        feeds[`${step}/noise${index}`] = { type: "uint16", shape, data: drawNoise(random, sizeOf(shape)) };
      });
    });

    const next: Tensors = {};
    let loss = 0;
    for (const [name, tensor] of Object.entries(await session.run(feeds))) {
      if (name.startsWith("next/")) next[name.slice("next/".length)] = tensor;
      else for (const rowLoss of tensor.data as Float32Array) loss += rowLoss;
    }
    return { next, loss };
  }
}

function drawNoise(random: Random, count: number): Uint16Array {
  const pairs = new Int32Array(Math.ceil(count / 2));
  for (let i = 0; i < pairs.length; i++) pairs[i] = random.bits();
  return new Uint16Array(pairs.buffer, 0, count);
}
