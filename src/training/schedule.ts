import { Random } from "../random.js";

export interface ScheduleSpec {
  seed: number;
  rows: number;
  /** At most `rows`. */
  replicas: number;
  batchSize: number;
  epochs: number;
  /** Steps in a round. */
  frequency: number;
  /** Rows in a block: the unit in which a replica's rows reach its worker. */
  blockRows: number;
  learningRate: number;
  decay: "cosine" | "linear" | "step" | "constant";
  /** The fraction of all steps over which the rate rises from 0. */
  warmup: number;
}

/** Steps `from` up to `to` of one epoch. A round never crosses into the next epoch. */
export interface Round {
  /** Counted from 1 over the whole run. */
  number: number;
  epoch: number;
  from: number;
  to: number;
}

const DECAYS: Record<ScheduleSpec["decay"], (done: number) => number> = {
  cosine: (done) => (1 + Math.cos(Math.PI * done)) / 2,
  linear: (done) => 1 - done,
  step: (done) => (done < 0.5 ? 1 : done < 0.75 ? 0.1 : 0.01),
  constant: () => 1,
};

// Rows are shuffled across at least this many batches' worth of blocks.
const BATCHES_IN_WINDOW = 16;

export function stepsPerEpoch({ rows, replicas, batchSize }: Pick<ScheduleSpec, "rows" | "replicas" | "batchSize">) {
  return Math.ceil(Math.ceil(rows / replicas) / batchSize);
}

/** Which rows each replica sees at each step, and at what rate: a pure function of the spec. */
export class Schedule {
  readonly spec: ScheduleSpec;
  readonly stepsPerEpoch: number;
  readonly roundsPerEpoch: number;
  readonly rounds: number;
  readonly #orders = new Map<number, { epoch: number; order: Uint32Array }>();

  constructor(spec: ScheduleSpec) {
    this.spec = spec;
    this.stepsPerEpoch = stepsPerEpoch(spec);
    this.roundsPerEpoch = Math.ceil(this.stepsPerEpoch / spec.frequency);
    this.rounds = this.roundsPerEpoch * spec.epochs;
  }

  round(number: number): Round {
    const from = ((number - 1) % this.roundsPerEpoch) * this.spec.frequency;
    const to = Math.min(from + this.spec.frequency, this.stepsPerEpoch);
    return { number, epoch: Math.floor((number - 1) / this.roundsPerEpoch), from, to };
  }

  /** Steps taken by the end of a round; round 0 is the start. */
  stepsAfter(number: number): number {
    if (number === 0) return 0;
    const { epoch, to } = this.round(number);
    return epoch * this.stepsPerEpoch + to;
  }

  epochsAfter(number: number): number {
    return this.stepsAfter(number) / this.stepsPerEpoch;
  }

  /** The learning rate of a step, counted from 0 over the whole run. */
  rate(step: number): number {
    const { learningRate, decay, warmup, epochs } = this.spec;
    const steps = epochs * this.stepsPerEpoch;
    const rising = Math.round(warmup * steps);
    if (step < rising) return (learningRate * (step + 1)) / (rising + 1);
    return learningRate * DECAYS[decay]((step - rising) / (steps - rising));
  }

  /** Each replica's rows, for the whole run. Neighbours go to different replicas, so rows sorted by class are stratified. */
  shares(): Uint32Array[] {
    const { rows, replicas, seed } = this.spec;
    const random = new Random(seed, "shares");
    const shares = Array.from({ length: replicas }, (_, replica) => new Uint32Array(this.#shareSize(replica)));
    for (let first = 0; first < rows; first += replicas) {
      const hand = random.shuffle(Uint32Array.from({ length: Math.min(replicas, rows - first) }, (_, i) => first + i));
      hand.forEach((row, replica) => (shares[replica]![first / replicas] = row));
    }
    return shares.map((share) => random.shuffle(share));
  }

  /** The batch of each step of a round, as positions in the replica's share. Only an epoch's last can be empty. */
  batches(replica: number, { epoch, from, to }: Round): Uint32Array[] {
    const order = this.#order(replica, epoch);
    const { batchSize } = this.spec;
    const last = this.stepsPerEpoch - 1;
    const start = (step: number) => {
      if (step > last) return order.length;
      if (step === 0 || step < last) return step * batchSize;
      // The last two batches share what remains: a batch of one or two rows would take a wild step.
      return Math.ceil(((step - 1) * batchSize + order.length) / 2);
    };
    return Array.from({ length: to - from }, (_, i) => order.subarray(start(from + i), start(from + i + 1)));
  }

  #shareSize(replica: number): number {
    const { rows, replicas } = this.spec;
    return Math.floor(rows / replicas) + (replica < rows % replicas ? 1 : 0);
  }

  // Blocks are shuffled, then rows within a window of blocks, so that a round needs few of a large share's blocks.
  #order(replica: number, epoch: number): Uint32Array {
    const known = this.#orders.get(replica);
    if (known?.epoch === epoch) return known.order;
    const { seed, blockRows, batchSize } = this.spec;
    const random = new Random(seed, "order", replica, epoch);
    const order = new Uint32Array(this.#shareSize(replica));
    const blocks = random.shuffle(Array.from({ length: Math.ceil(order.length / blockRows) }, (_, block) => block));
    let [windowStart, filled] = [0, 0];
    for (const block of blocks) {
      const end = Math.min((block + 1) * blockRows, order.length);
      for (let position = block * blockRows; position < end; position++) order[filled++] = position;
      if (filled - windowStart < BATCHES_IN_WINDOW * batchSize && filled < order.length) continue;
      random.shuffle(order.subarray(windowStart, filled));
      windowStart = filled;
    }
    this.#orders.set(replica, { epoch, order });
    return order;
  }
}
