import type { LoggedEvent } from "../../events.js";

const MOST_WORKERS = 2000;

export interface WorkerStatus extends Omit<LoggedEvent<"worker">, "type" | "time" | "state"> {
  state: "active" | "left" | "lost";
  /** Between its last two reports, or over its whole stay once it has gone. */
  examplesPerSecond: number;
  /** The share of that time in which its threads worked. */
  busy: number;
  retries: number;
}

interface Entry {
  status: WorkerStatus;
  first: LoggedEvent<"worker">;
  last: LoggedEvent<"worker">;
}

/** The workers of one command. */
export class WorkerRoll {
  readonly #entries = new Map<string, Entry>();

  add(event: LoggedEvent<"worker">): void {
    const { worker, threads, jobs, examples, busySeconds, memoryBytes, time } = event;
    const known = this.#entries.get(worker);
    const first = known && event.state !== "joined" ? known.first : event;
    const state = event.state === "joined" || event.state === "alive" ? "active" : event.state;
    const since = known && event.state === "alive" ? known.last : first;
    const rate = (growth: number) => (time > since.time ? (1000 * Math.max(0, growth)) / (time - since.time) : 0);
    const status: WorkerStatus = {
      ...{ worker, state, threads, jobs, examples, busySeconds, memoryBytes },
      examplesPerSecond: rate(examples - since.examples),
      busy: Math.min(1, rate(busySeconds - since.busySeconds) / Math.max(1, threads)),
      retries: known?.status.retries ?? 0,
    };
    this.#entries.set(worker, { status, first, last: event });
    if (this.#entries.size > MOST_WORKERS) this.#forgetOne();
  }

  countRetry(worker: string): void {
    const entry = this.#entries.get(worker);
    if (entry) entry.status.retries++;
  }

  get workers(): WorkerStatus[] {
    return [...this.#entries.values()].map(({ status }) => ({ ...status }));
  }

  #forgetOne(): void {
    const oldest = this.#entries.keys().next().value!;
    for (const [name, { status }] of this.#entries) {
      if (status.state !== "active") return void this.#entries.delete(name);
    }
    this.#entries.delete(oldest);
  }
}
