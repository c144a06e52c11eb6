import type { Executor } from "./executor.js";

// Enough to keep each thread fed while the results before its own are awaited.
const JOBS_PER_THREAD = 4;

/** Starts work on items as the workers can take it, and yields the results in the order of the items. */
export async function* inOrder<Item, Result>(
  executor: Executor,
  items: Iterable<Item> | AsyncIterable<Item>,
  start: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  const pending: Promise<Result>[] = [];
  for await (const item of items) {
    const result = start(item);
    // A failure is thrown when its turn comes; until then it must not count as unhandled.
    result.catch(() => undefined);
    pending.push(result);
    while (pending.length >= JOBS_PER_THREAD * Math.max(1, executor.threads)) yield await pending.shift()!;
  }
  for (const result of pending) yield await result;
}
