// What every command shares: checked options, a signal to stop it, and events that tell how it goes.
import { EventEmitter } from "node:events";
import { InputError } from "./errors.js";
import type { Monitor, Notice, RunEvent } from "./events.js";
import { isInBucket } from "./io/paths.js";
import { type Given, type OptionSet, type Parsed, parseOptions, pick, withoutUndefined } from "./options.js";

/** What every function of the API takes beside its options. */
export interface Controls {
  /** Stops the work. What was done is kept, and the promise rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
  onProgress?: ((event: RunEvent) => void) | undefined;
}

export type Options<Set extends OptionSet> = Given<Set> & Controls;

export interface Job {
  path: string;
  values: Record<string, unknown>;
  /** Where the file is a run's record: the options that the run derived, and was not given. */
  derived?: string[] | undefined;
}

/** What the user asked for: by flag or in a call of the API, and by job file. */
export interface Asked<Values> {
  flags: Values;
  job?: Job | undefined;
}

/** The key under which the command line says which of a call's options are a job file's. */
export const ASKED = Symbol("asked");

/** For whatever remembers the state of other machines, which holds for one command. */
export const commandStarts = new EventEmitter<{ start: [monitor: Monitor, namesBucket: boolean] }>();

const PROGRESS_INTERVAL_MS = 100;
// These tell of something that has just happened, and may happen again. Other notices state a fact.
const RECURRING = new Set(["redis-lost", "redis-back", "waiting-for-workers", "slow-worker", "failing-worker"]);

/** Passes events to the caller and to listeners, thinning progress and dropping repeated notices. */
export class CommandMonitor implements Monitor {
  readonly signal: AbortSignal | undefined;
  readonly notices: Notice[] = [];
  readonly listeners: ((event: RunEvent) => void)[];
  #lastProgress = { stage: "", at: 0 };

  constructor({ signal, onProgress }: Controls) {
    this.signal = signal;
    this.listeners = onProgress ? [onProgress] : [];
  }

  emit(event: RunEvent): void {
    if (event.type === "progress") {
      const at = performance.now();
      const isTooSoon = event.stage === this.#lastProgress.stage && at - this.#lastProgress.at < PROGRESS_INTERVAL_MS;
      if (isTooSoon && event.done !== event.total) return;
      this.#lastProgress = { stage: event.stage, at };
    } else if (event.type === "notice") {
      const isKnown = this.notices.some(({ message }) => message === event.message);
      if (!isKnown) this.notices.push({ code: event.code, message: event.message });
      else if (!RECURRING.has(event.code)) return;
    }
    for (const listener of this.listeners) listener(event);
  }
}

/** The start of every command. `options` has the defaults filled in, and `given` has only the user's. */
export function begin<Set extends OptionSet>(
  name: string,
  schema: Set,
  { signal, onProgress, [ASKED]: asked, ...values }: Controls & { [ASKED]?: Asked<object> },
  paths: readonly unknown[] = [],
) {
  signal?.throwIfAborted();
  if (paths.some((path) => typeof path !== "string")) {
    throw new InputError(`Give ${name} its files and folders as paths, in strings, before its options.`);
  }
  const options = parseOptions(name, schema, values);
  const output = ["out", "explain"].find((option) => isInBucket(String((values as Record<string, unknown>)[option])));
  if (output)
    throw new InputError(`--${output} must be on this machine's disk. Write there, and copy the result to the bucket.`);
  const monitor = new CommandMonitor({ signal, onProgress });
  commandStarts.emit(
    "start",
    monitor,
    [...paths, ...Object.values(values)].flat().some((value) => typeof value === "string" && isInBucket(value)),
  );
  const parsed = (some: object) => pick(withoutUndefined(some), options) as Partial<Parsed<Set>>;
  return {
    options,
    given: parsed(values),
    asked: { flags: parsed(asked?.flags ?? values), job: asked?.job } satisfies Asked<object>,
    monitor,
  };
}
