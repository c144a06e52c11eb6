import type { Monitor, RunEvent } from "../events.js";
import type { CommandName, GivenOptions } from "../options/commands.js";
import { parseOptions } from "../options/parse.js";
import type { Notice } from "../runs/records.js";

/** What every function of the API takes beside its options. */
export interface Controls {
  /** Stops the work. What was done is kept, and the promise rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
  onProgress?: ((event: RunEvent) => void) | undefined;
}

export type Options<Name extends CommandName> = GivenOptions<Name> & Controls;

const PROGRESS_INTERVAL_MS = 100;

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
      if (this.notices.some(({ message }) => message === event.message)) return;
      this.notices.push({ code: event.code, message: event.message });
    }
    for (const listener of this.listeners) listener(event);
  }
}

/** The start of every command: its checked options, and its monitor. */
export function begin<Name extends CommandName>(command: Name, { signal, onProgress, ...given }: Controls = {}) {
  signal?.throwIfAborted();
  return { given, options: parseOptions(command, given), monitor: new CommandMonitor({ signal, onProgress }) };
}
