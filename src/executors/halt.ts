// `process.exit()` and an uncaught error terminate every thread. One that is inside ONNX Runtime then aborts the
// process, whose exit code is lost. So the threads are first brought to a halt between two calls.
import { workerData } from "node:worker_threads";

// A thread that takes longer is most likely busy in JavaScript, where it can be terminated.
const PATIENCE_MS = 2000;

/** A thread's `workerData`. It is 0 until the thread has halted. */
export type HaltFlag = Int32Array;

export const haltFlag = (): HaltFlag => new Int32Array(new SharedArrayBuffer(4));

/** Blocks, since the process's `exit` event allows nothing else. */
export function waitUntilHalted(flags: Iterable<HaltFlag>): void {
  const deadline = performance.now() + PATIENCE_MS;
  for (const flag of flags) Atomics.wait(flag, 0, 0, deadline - performance.now());
}

/** In a thread: says that it will run no more native code. */
export function markHalted(): void {
  Atomics.store(workerData as HaltFlag, 0, 1);
  Atomics.notify(workerData as HaltFlag, 0);
}

/** In a thread: sleeps until it is terminated. */
export function halt(): void {
  markHalted();
  Atomics.wait(workerData as HaltFlag, 0, 1);
}
