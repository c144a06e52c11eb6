// What every command shares: checked options, a signal to stop it, and events that tell how it goes.
import { InputError } from "./errors.js";
import type { Monitor, Notice, RunEvent } from "./events.js";
import { parseOptions, withoutUndefined, type Given, type OptionSet, type Parsed } from "./options.js";

/** What every function of the API takes beside its options. */
export interface Controls {
  /** Stops the work. What was done is kept, and the promise rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
  onProgress?: ((event: RunEvent) => void) | undefined;
}

export type Options<Set extends OptionSet> = Given<Set> & Controls;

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

/** The start of every command. `options` has the defaults filled in, and `chosen` only what the user gave. */
export function begin<Set extends OptionSet>(
  name: string,
  schema: Set,
  { signal, onProgress, ...given }: Controls,
  paths: readonly unknown[] = [],
) {
  signal?.throwIfAborted();
  if (paths.some((path) => typeof path !== "string")) {
    throw new InputError(`Give ${name} its files and folders as paths, in strings, before its options.`);
  }
  const options = parseOptions(name, schema, given);
  const entries = Object.keys(withoutUndefined(given)).map((key) => [key, (options as Record<string, unknown>)[key]]);
  const chosen = Object.fromEntries(entries) as Partial<Parsed<Set>>;
  return { options, chosen, monitor: new CommandMonitor({ signal, onProgress }) };
}
