import { lengthOf } from "../engine/layout.js";
import { encodeConstants } from "../engine/model.js";
import type { Constants } from "../engine/network.js";
import { type Blob, memoryBlob } from "../executors/blob.js";
import type { Executor, PartsResult } from "../executors/executor.js";
import { sharedCopy } from "../io/bytes.js";
import { Averager } from "./average.js";
import { type Block, blockInputs, blockPrefix, blocksOf, type Examples, viewIn } from "./examples.js";
import type { Recipe } from "./recipe.js";
import { type ReplicaJob, replicaReplySchema } from "./replica-job.js";
import { encodeShared } from "./transfer.js";

export interface Report {
  /** Rows in the round, and their summed loss. */
  examples: number;
  loss: number;
  /** From the last global model, where it was asked for. */
  distance: number;
}

type Stretch = Pick<ReplicaJob, "from" | "round" | "send">;

/** The coordinator's view of all replicas. It hides where they live, and rebuilds any whose worker was lost. */
export class ReplicaSet {
  /** Each replica's rows. */
  readonly blocks: Block[][];
  /** The first two are summed over all threads, so they exceed the clock's time when those run side by side. */
  readonly seconds = { computing: 0, transfer: 0, averaging: 0 };
  readonly #views: Block[][][];
  readonly #recipe: Recipe;
  readonly #executor: Executor;
  readonly #constants: Blob;
  #sync!: { round: number; start: Blob; examples: number[]; averager: Averager };

  constructor(recipe: Recipe, data: { examples: Examples; constants: Constants }, executor: Executor) {
    this.#recipe = recipe;
    this.#executor = executor;
    this.#constants = memoryBlob(encodeConstants(recipe.layout, data.constants), { reused: true });
    const { blockRows } = recipe.schedule.spec;
    const shares = recipe.schedule.shares();
    const length = Math.max(...Object.values(data.examples.columns).map(({ views = 1 }) => views));
    this.#views = Array.from({ length }, (_, view) =>
      shares.map((rows, replica) => blocksOf(data.examples, rows, blockRows, () => replica, view)),
    );
    this.blocks = this.#views[0]!;
  }

  /** Makes `state` the global model as of `round`. Nothing travels until the next `advance`. */
  restartFrom(round: number, state: Float32Array): void {
    const bytes = encodeShared(this.#recipe, state.subarray(0, lengthOf(this.#recipe.shared)));
    const start = memoryBlob(this.blocks.length > 1 ? sharedCopy(bytes) : bytes);
    this.#sync = { round, start, examples: this.blocks.map(() => 0), averager: new Averager(this.#recipe) };
  }

  async advance(round: number, send: ReplicaJob["send"]): Promise<Report[]> {
    const { schedule } = this.#recipe;
    const examples = this.blocks.map((_, replica) =>
      schedule.batches(replica, schedule.round(round)).reduce((sum, { length }) => sum + length, 0),
    );
    examples.forEach((count, replica) => (this.#sync.examples[replica]! += count));
    const replies = await this.#run({ from: round - 1, round, send });
    return examples.map((count, replica) => {
      const { loss, distance } = replies.get(replica)!;
      return { examples: count, loss: loss ?? NaN, distance: distance ?? NaN };
    });
  }

  /** The mean of what the replicas send after `round`, fetched unless that round brought it. */
  async collect(round: number): Promise<Float32Array> {
    const { averager } = this.#sync;
    return averager.average ?? this.#run({ from: round, round, send: "state" }).then(() => averager.average!);
  }

  /** Replicas whose threads no longer have their state then replay the rounds since the last sync. */
  async #run(wanted: Stretch) {
    const replies = new Map<number, ReturnType<typeof replicaReplySchema.parse>[number]>();
    const take = ({ values, outputs, computeSeconds, transferSeconds }: PartsResult) => {
      const started = performance.now();
      for (const reply of values.flatMap((value) => replicaReplySchema.parse(value))) replies.set(reply.replica, reply);
      for (const [name, bytes] of Object.entries(outputs)) this.#sync.averager.addOutput(name, bytes);
      this.seconds.averaging += (performance.now() - started) / 1000;
      this.seconds.computing += computeSeconds;
      this.seconds.transfer += transferSeconds;
    };
    for (const stretch of [wanted, { ...wanted, from: this.#sync.round }]) {
      const slots = [...this.blocks.keys()].filter((replica) => !replies.has(replica));
      if (slots.length === 0) break;
      const job = {
        title: `${wanted.from < wanted.round ? "train" : "collect"} round ${wanted.round}`,
        slotCount: this.blocks.length,
        slots,
        continues: wanted.from > this.#sync.round,
        partFor: (replicas: number[]) => this.#part(replicas, stretch),
        merge: wanted.send === "state" ? { kind: "merge", params: this.#recipe.toJSON() } : undefined,
      };
      await this.#executor.runSlots(job, take);
    }
    return replies;
  }

  #part(numbers: number[], stretch: Stretch) {
    const { schedule, network } = this.#recipe;
    const { round: synced, start } = this.#sync;
    const inputs: Record<string, Blob> = { constants: this.#constants, ...(stretch.from === synced && { start }) };
    let examples = 0;
    for (const replica of numbers) {
      for (let number = stretch.from + 1; number <= stretch.round; number++) {
        const [round, needed] = [schedule.round(number), new Set<number>()];
        const view = viewIn(round.epoch, schedule.spec.epochs, this.#views.length);
        for (const batch of schedule.batches(replica, round)) {
          examples += batch.length;
          for (const position of batch) needed.add(Math.floor(position / schedule.spec.blockRows));
        }
        for (const index of needed)
          Object.assign(
            inputs,
            blockInputs(this.#views[view]![replica]![index]!, blockPrefix(replica, view) + index, network),
          );
      }
    }
    const replicas = numbers.map((replica) => ({ replica, examples: this.#sync.examples[replica]! }));
    const params: ReplicaJob = {
      ...stretch,
      recipe: this.#recipe.toJSON(),
      replicas,
      synced,
      ...(this.#views.length > 1 && { views: this.#views.length }),
    };
    return { kind: "replica", params, inputs, examples };
  }
}
