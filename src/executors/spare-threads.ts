// A thread takes longer to start than a small command takes to run, so a program's next command gets the last one's.
import type { ResourceLimits } from "node:worker_threads";
import { JobThread } from "./job-thread.js";

const KEPT_MS = 5000;

type Spare = { thread: JobThread; kind: string; timer: NodeJS.Timeout };

const spares = new Set<Spare>();

// A thread has the environment that it was started with.
const kindOf = (entry: URL) => `${entry.href} ${process.env.HEADSTART_RUNTIME}`;

/** `heap` only tunes a new thread. A spare one serves whatever its own is. */
export function takeThread(entry: URL, heap?: ResourceLimits): JobThread {
  const spare = [...spares].find(({ kind }) => kind === kindOf(entry));
  if (!spare) return new JobThread(entry, heap);
  spares.delete(spare);
  clearTimeout(spare.timer);
  return spare.thread;
}

/** The thread must be idle. It is stopped if no command wants it soon. */
export function keepThread(thread: JobThread, entry: URL): void {
  const spare: Spare = { thread, kind: kindOf(entry), timer: setTimeout(() => stop(spare), KEPT_MS).unref() };
  spares.add(spare);
}

function stop(spare: Spare): void {
  spares.delete(spare);
  void spare.thread.stop();
}
