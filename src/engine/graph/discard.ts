import { MessageChannel, type MessagePort } from "node:worker_threads";
import type { Tensor } from "./tensor.js";

let drain: MessagePort | undefined;

/**
 * Frees tensors that own their memory, without waiting for the collector, so that the next results can have it: fresh
 * pages for them cost about a tenth of a wide head's time. Whatever is sent to a closed port is dropped at once.
 */
export function discard(tensors: Record<string, Tensor>): void {
  free(...Object.values(tensors).map(({ data }) => data));
}

/** The same for the whole buffers behind these views. */
export function free(...views: ArrayBufferView[]): void {
  if (!drain) (drain = new MessageChannel().port1).close();
  drain.postMessage(
    null,
    views.map(({ buffer }) => buffer as ArrayBuffer),
  );
}

// Just under the 32 MB up to which glibc adapts.
const LARGEST_KEPT_BYTES = 31 * 2 ** 20;

/**
 * Makes glibc keep freed tensors for the next ones, where it would hand them back to the system and fault them in again.
 * It keeps twice as much as the largest block that it has seen freed, and a block that is never touched costs nothing.
 */
export function keepFreedMemory(): void {
  free(Buffer.allocUnsafeSlow(LARGEST_KEPT_BYTES));
}
