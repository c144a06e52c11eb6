import { discard } from "../engine/graph/discard.js";
import { lengthOf, pack, slice, unpack } from "../engine/layout.js";
import { decodeConstants, rowOf } from "../engine/model.js";
import { type Batch, Stepper, type Tensors } from "../engine/stepper.js";
import type { JobContext } from "../executors/job-handler.js";
import { Random } from "../random.js";
import { BatchReader, blockPrefix, viewIn } from "./examples.js";
import type { Recipe } from "./recipe.js";
import { decodeShared, encodeShared, sendsChange } from "./transfer.js";

interface Replica {
  synced: number;
  round: number;
  /** The state at the last sync. */
  start: Float32Array;
  tensors: Tensors;
}

/** The replicas of one training that live on this thread. */
export class ReplicaHost {
  readonly recipe: Recipe;
  readonly replicas = new Map<number, Replica>();
  readonly #stepper: Stepper;
  readonly #batches: Pick<BatchReader, "read">;

  constructor(
    recipe: Recipe,
    job: JobContext,
    batches: Pick<BatchReader, "read"> = new BatchReader(recipe.network, recipe.schedule.spec.blockRows),
  ) {
    this.recipe = recipe;
    const constants = decodeConstants(job.reader.read(job.input("constants")));
    this.#stepper = new Stepper({ ...this.recipe, constants });
    this.#batches = batches;
  }

  /** Any replica at the sync after round `synced`, from the job's input `start`. */
  restart(synced: number, job: JobContext): Replica {
    // Replicas that moved to another worker would otherwise stay here for the rest of the run.
    for (const [index, held] of this.replicas) if (held.synced < synced) this.replicas.delete(index);
    const start = this.#wholeState(decodeShared(this.recipe, job.reader.read(job.input("start"))));
    return { synced, round: synced, start, tensors: unpack(start, this.recipe.state) };
  }

  /** Takes replica number `index` through its next round. `replica` itself stays as it is. */
  async advance(replica: Replica, index: number, job: JobContext, views = 1): Promise<{ next: Replica; loss: number }> {
    const { schedule, network, options, exchange } = this.recipe;
    const firstStep = schedule.stepsAfter(replica.round);
    const optimizerStart = options.resetOptimizer ? schedule.stepsAfter(replica.synced) : 0;
    const round = schedule.round(replica.round + 1);
    const prefix = blockPrefix(index, viewIn(round.epoch, schedule.spec.epochs, views));
    const batches = schedule.batches(index, round).filter(({ length }) => length > 0);
    let { tensors } = replica;
    let loss = 0;
    for (let first = 0; first < batches.length; first += network.stepsPerCall) {
      const steps = batches.slice(first, first + network.stepsPerCall).map((positions, buffer) => {
        const step = firstStep + first + buffer;
        const random = new Random(options.seed, "step", index, step);
        const columns = this.#batches.read(job, positions, buffer, prefix);
        const batch = this.#augmented({ rows: positions.length, columns, random });
        return { ...batch, rate: schedule.rate(step), age: step - optimizerStart + 1 };
      });
      const result = await (exchange === "gradients"
        ? this.#stepper.gradients(tensors, steps[0]!)
        : this.#stepper.train(tensors, steps));
      if (first > 0) discard(tensors);
      tensors = result.next;
      loss += result.loss;
    }
    return { next: { ...replica, round: replica.round + 1, tensors }, loss };
  }

  /** How far the parameters are from those of the last sync. */
  distance({ start, tensors }: Replica, norm: "l1" | "l2"): number {
    let total = 0;
    for (const segment of this.recipe.layout.parameters) {
      const [before, now] = [slice(start, segment), tensors[segment.name]!.data as Float32Array];
      if (norm === "l1") for (let i = 0; i < now.length; i++) total += Math.abs(now[i]! - before[i]!);
      else for (let i = 0; i < now.length; i++) total += (now[i]! - before[i]!) ** 2;
    }
    return norm === "l1" ? total : Math.sqrt(total);
  }

  encode({ start, tensors }: Replica): Uint8Array {
    const vector = pack(tensors, this.recipe.shared);
    if (sendsChange(this.recipe)) {
      for (let i = 0; i < this.recipe.layout.weightCount; i++) vector[i]! -= start[i]!;
    }
    return encodeShared(this.recipe, vector);
  }

  release(): Promise<void> {
    return this.#stepper.release();
  }

  #wholeState(shared: Float32Array): Float32Array {
    const length = lengthOf(this.recipe.state);
    // ONNX Runtime does not take shared memory as input.
    if (shared.length === length && shared.buffer instanceof ArrayBuffer) return shared;
    const state = new Float32Array(length);
    state.set(shared);
    return state;
  }

  #augmented(batch: Batch): Batch {
    const { network } = this.recipe;
    for (let row = 0; network.augment && row < batch.rows; row++) {
      const columns = Object.entries(batch.columns).map(([name, column]) => [name, rowOf(column, row)] as const);
      network.augment(Object.fromEntries(columns), batch.random);
    }
    return batch;
  }
}
