import { HeadstartError } from "../../../errors.js";
import { MOST_CUTS, type Assignment } from "../protocol.js";
import type { Part } from "./outbox.js";

const FEWEST_FAILURES = 3;
/** In a large cluster, this many failures stand for all workers. */
export const MOST_FAILURES = 10;

type Named = { readonly name: string };

/** An assignment, with what the coordinator knows of it. */
export interface Work {
  title: string;
  parts: Part[];
  assignment: Assignment;
  setbacks: Setbacks;
}

/** Why a worker did not deliver a job. Only `failed` says anything of the job itself. */
export class Setback extends Error {
  readonly kind: "failed" | "cut" | "benched";
  /** BullMQ's attempts that it stands for. */
  readonly attempts: number;

  constructor(kind: Setback["kind"], message: string, attempts = 1) {
    super(message);
    this.kind = kind;
    this.attempts = attempts;
  }
}

/** All that has gone wrong with one piece of work, over any number of workers. */
export class Setbacks {
  readonly #all: { worker: Named; setback: Setback }[];

  constructor(all: { worker: Named; setback: Setback }[] = []) {
    this.#all = all;
  }

  /** The workers on which it has failed. */
  get failed(): Named[] {
    return this.#all.flatMap(({ worker, setback }) => (setback.kind === "failed" ? worker : []));
  }

  count(kind: Setback["kind"]): number {
    return this.#all.reduce((sum, { setback }) => sum + (setback.kind === kind ? setback.attempts : 0), 0);
  }

  /** Whether one more failure, on this worker, would end the work. */
  isLastTry(worker: Named, workers: Named[], attempts = 1): boolean {
    const [failures, failed] = [this.count("failed") + attempts, [...this.failed, worker]];
    return failures >= MOST_FAILURES || (failures >= FEWEST_FAILURES && workers.every((one) => failed.includes(one)));
  }

  /** These and one more. Throws the user's error where that is one too many. */
  and(worker: Named, setback: Setback, title: string, isLastTry: boolean): Setbacks {
    const [job, where] = [`The job "${title}"`, `${worker.name}: ${setback.message}`];
    if (setback.kind === "failed" && isLastTry) {
      throw new HeadstartError(`${job} failed on every worker that tried it. On ${where}`);
    }
    if (setback.kind === "cut" && this.count("cut") + 1 >= MOST_CUTS) {
      throw new HeadstartError(
        `${job} was cut off ${MOST_CUTS} times, last on ${where}. Look in the workers' logs, and check that they have enough memory.`,
      );
    }
    return new Setbacks([...this.#all, { worker, setback }]);
  }
}
