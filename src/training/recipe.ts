import * as z from "zod";
import { layoutOf, weightSegments, type WeightLayout, type Segment } from "../engine/layout.js";
import { networkSpec, type Network } from "../engine/network.js";
import { buildOptimizer, type Optimizer } from "../engine/optimizers.js";
import { stateSegments } from "../engine/step-graphs.js";
import { blockRowsOf } from "./examples.js";
import { recipeOptions } from "./options.js";
import { Schedule } from "./schedule.js";
import { STRATEGIES } from "./strategies/registry.js";

/** A recipe as it travels to workers. */
export const recipeSchema = z.strictObject({
  network: networkSpec,
  rows: z.int().min(1),
  options: z.strictObject(recipeOptions).required(),
});

export type RecipeJson = z.infer<typeof recipeSchema>;

/** A training with nothing left to choose. The coordinator and every worker derive the same from its JSON. */
export class Recipe {
  readonly network: Network;
  readonly options: RecipeJson["options"];
  readonly layout: WeightLayout;
  readonly optimizer: Optimizer;
  readonly schedule: Schedule;
  /** What a replica sends: its state after its own steps, or one step's gradients. */
  readonly exchange: "state" | "gradients";
  /** The tensors of a replica's whole state. */
  readonly state: Segment[];
  /** The start of the state that travels at a sync. */
  readonly shared: Segment[];

  constructor(network: Network, rows: number, options: RecipeJson["options"]) {
    const { seed, batchSize, epochs, learningRate, warmup, momentum, weightDecay } = options;
    this.network = network;
    this.options = options;
    this.layout = layoutOf(network);
    this.optimizer = buildOptimizer({ name: options.optimizer, momentum, weightDecay });
    this.schedule = new Schedule({
      ...{ seed, rows, batchSize, epochs, learningRate, warmup },
      replicas: Math.min(options.replicas, rows),
      frequency: options.averagingFrequency,
      blockRows: blockRowsOf(network),
      decay: options.schedule,
    });
    this.exchange = STRATEGIES[options.strategy].exchange;
    this.state = stateSegments(this.layout, this.optimizer);
    this.shared = options.resetOptimizer || this.exchange === "gradients" ? weightSegments(this.layout) : this.state;
  }

  toJSON(): RecipeJson {
    return { network: this.network.spec, rows: this.schedule.spec.rows, options: this.options };
  }
}
