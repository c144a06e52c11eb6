import { z } from "zod";
import { layoutOf, weightSegments, type Layout, type Segment } from "../networks/layout.js";
import type { Network } from "../networks/network.js";
import { buildOptimizer, optimizerSpec, type Optimizer } from "../networks/optimizers.js";
import { buildNetwork, networkSpec } from "../networks/registry.js";
import { stateSegments } from "../networks/step-graphs.js";
import { Schedule, scheduleSpec } from "./schedule.js";

/** All that a worker needs to know to advance any replica. */
export const recipeSchema = z.strictObject({
  network: networkSpec,
  optimizer: optimizerSpec,
  schedule: scheduleSpec,
  /** What a replica sends: its state after its own steps, or one step's gradients. */
  exchange: z.enum(["state", "gradients"]),
  /** Start the optimizer afresh at each sync, in place of averaging its state. */
  resetsOptimizer: z.boolean(),
  transfer: z.enum(["float32", "float16"]),
});

export type Recipe = z.infer<typeof recipeSchema>;

/** What follows from a recipe. The coordinator and every worker derive the same. */
export interface Plan {
  recipe: Recipe;
  network: Network;
  layout: Layout;
  optimizer: Optimizer;
  schedule: Schedule;
  /** The tensors of a replica's whole state. */
  state: Segment[];
  /** The start of the state that travels at a sync. */
  shared: Segment[];
}

export function planOf(recipe: Recipe): Plan {
  const network = buildNetwork(recipe.network);
  const layout = layoutOf(network);
  const optimizer = buildOptimizer(recipe.optimizer);
  const state = stateSegments(layout, optimizer);
  const shared = recipe.resetsOptimizer || recipe.exchange === "gradients" ? weightSegments(layout) : state;
  return { recipe, network, layout, optimizer, schedule: new Schedule(recipe.schedule), state, shared };
}
