import { setMaxListeners } from "node:events";
import { InputError } from "../../errors.js";

const DEFAULT_TIMEOUT_SECONDS = 6;
const FAREWELL_LIMIT_MS = 2000;

/** Every period of the cluster, in milliseconds. */
export interface Timing {
  /** Between two signs of life. */
  heartbeat: number;
  /** A member that is silent for this long is lost. */
  lost: number;
  /** What is kept for a member that does not come for it is dropped after this long. */
  expiry: number;
  /** A run waits this long for a server that went away. */
  outage: number;
}

/** All periods scale with `HEADSTART_REDIS_TIMEOUT`. */
export function clusterTiming(): Timing {
  const text = process.env.HEADSTART_REDIS_TIMEOUT;
  const seconds = text ? Number(text) : DEFAULT_TIMEOUT_SECONDS;
  if (!(seconds >= 0.1 && seconds <= 3600)) {
    throw new InputError(`HEADSTART_REDIS_TIMEOUT is "${text}"; expected a number of seconds from 0.1 to 3600.`);
  }
  const lost = Math.round(seconds * 1000);
  return { heartbeat: Math.ceil(lost / 6), lost, expiry: 5 * lost, outage: 10 * lost };
}

/** Calls `action` again `pause` ms after each call has ended, until the signal aborts. `action` must not reject. */
export function repeat(pause: number, signal: AbortSignal, action: () => unknown): void {
  const timer = setTimeout(() => {
    void Promise.resolve(action()).then(() => signal.aborted || timer.refresh());
  }, pause);
  signal.addEventListener("abort", () => clearTimeout(timer), { once: true });
}

/** Waits for work that is worth trying but not worth hanging for, and ignores how it ends. */
export async function bestEffort(work: Promise<unknown>, limit = FAREWELL_LIMIT_MS): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work.catch(() => undefined), new Promise((resolve) => (timer = setTimeout(resolve, limit)))]);
  clearTimeout(timer);
}

/** A controller whose signal any number of requests may listen to. */
export function lifetime(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
