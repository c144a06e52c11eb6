// The threads of a process take turns at huge images, so that together they stay within its spare memory.
import { setTimeout as sleep } from "node:timers/promises";
import { getEnvironmentData, setEnvironmentData, threadId } from "node:worker_threads";
import { spareMemory } from "../../io/machine.js";

const UNIT_BYTES = 2 ** 27;
const KEY = "headstart memory turns";

// Each cell is a unit of memory, and holds 1 more than the number of the thread that has it. New threads inherit the table.
if (!getEnvironmentData(KEY)) {
  setEnvironmentData(KEY, new SharedArrayBuffer(4 * Math.ceil(spareMemory() / UNIT_BYTES)));
}
const holders = new Int32Array(getEnvironmentData(KEY) as SharedArrayBuffer);

/** Does the work once so many bytes are free. Work that needs more than there is runs alone. */
export async function withMemory<Result>(bytes: number, work: () => Promise<Result>): Promise<Result> {
  const wanted = Math.min(holders.length, Math.ceil(bytes / UNIT_BYTES));
  for (;;) {
    const taken: number[] = [];
    for (let cell = 0; cell < holders.length && taken.length < wanted; cell++) {
      if (Atomics.compareExchange(holders, cell, 0, threadId + 1) === 0) taken.push(cell);
    }
    try {
      if (taken.length === wanted) return await work();
    } finally {
      for (const cell of taken) Atomics.store(holders, cell, 0);
    }
    await sleep(20 + 20 * Math.random());
  }
}

/** Takes back what a thread held when it died. */
export function releaseMemoryOf(thread: number): void {
  holders.forEach((_, cell) => Atomics.compareExchange(holders, cell, thread + 1, 0));
}
