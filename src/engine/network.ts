import * as z from "zod";
import { InputError } from "../errors.js";
import type { Random } from "../random.js";
import type { Shape, Tensor, TensorData, TensorSpec } from "./graph/tensor.js";
import type { Value } from "./graph/value.js";

/** One value for every element; uniform within ± a bound; or a random orthogonal matrix whose vectors have a given norm. */
export type Initializer = number | { uniform: number } | { orthogonal: number };

/** Where a network gets its tensors. Asking for one by name is what declares it. */
export interface Scope {
  readonly isTraining: boolean;
  /** Trained by the optimizer. Weight decay applies to those of two or more axes. */
  parameter(name: string, shape: Shape, initial: Initializer): Value;
  /** Averaged with the parameters, but changed only through `update`. */
  statistic(name: string, shape: Shape, initial: number): Value;
  update(statistic: string, value: Value): void;
  /** Fixed before training, from the data. */
  constant(name: string, shape: Shape): Value;
  /** Uniform uint16 values, new at each step. */
  noise(shape: Shape): Value;
}

/** A network as data: all that a worker or a run folder needs to build it again. */
export const networkSpec = z.looseObject({ kind: z.string() });
export type NetworkSpec = z.infer<typeof networkSpec>;

export interface Network {
  readonly spec: NetworkSpec;
  /** The columns of a row that the network reads, and those that it learns to give. */
  readonly inputs: Record<string, TensorSpec>;
  readonly targets: Record<string, TensorSpec>;
  /** Steps in one graph. More steps spread the cost of a call, but make the graph slower to build. */
  readonly stepsPerCall: number;
  /** Take each tensor from the memory last freed, not from one planned block: faster where they outgrow the cache. */
  readonly recyclesMemory?: boolean;
  /** Rows in one call when only predicting. */
  readonly inferenceBatch: number;
  /** What the rate is multiplied by for a parameter. By default, 1. */
  rateFactor?(parameter: string): number;
  forward(inputs: Record<string, Value>, scope: Scope): Value;
  /** One loss a row, shaped [batch]. */
  loss(output: Value, targets: Record<string, Value>, scope: Scope): Value;
  /** What scoring, `predict` and an exported model get. */
  predictions(output: Value, scope: Scope): Record<string, Value>;
  /** Cuts a batch's predictions down to what scoring needs, on the worker. Without it, they all travel. */
  digest?(predictions: Record<string, Tensor>, targets: Record<string, Tensor>): Record<string, Tensor>;
  /** Changes one training row in place. */
  augment?(row: Record<string, TensorData>, random: Random): void;
}

/** The values of a network's constants, by name. */
export type Constants = Record<string, Float32Array>;

/** Builds the networks of one kind. */
export interface NetworkKind<Spec = never> {
  (spec: Spec): Network;
  readonly kind: string;
}

export function defineNetwork<Schema extends z.ZodObject<{ kind: z.ZodLiteral<string> }>>(
  schema: Schema,
  describe: (spec: z.infer<Schema>) => Omit<Network, "spec">,
): NetworkKind<z.infer<Schema>> {
  const build = (given: unknown) => {
    const spec = schema.parse(given);
    return { ...describe(spec), spec };
  };
  return Object.assign(build, { kind: schema.shape.kind.value });
}

/** Builds a spec that comes from a file or a job. Its kind checks the rest of it. */
export function buildNetwork(kinds: readonly NetworkKind[], spec: NetworkSpec): Network {
  const build = kinds.find(({ kind }) => kind === spec.kind);
  if (!build) throw new InputError(`This Headstart has no network "${spec.kind}". Upgrade headstart-ml.`);
  return build(spec as never);
}
