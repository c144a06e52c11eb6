/** The same memory, seen as bytes. */
export function bytesOf(view: ArrayBufferView): Uint8Array {
  return new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
}

export const bufferOf = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** The bytes as float32 values; a copy only where they are not aligned. */
export function floatsOf(bytes: Uint8Array): Float32Array {
  const aligned = bytes.byteOffset % 4 === 0 ? bytes : new Uint8Array(bytes);
  return new Float32Array(aligned.buffer, aligned.byteOffset, aligned.byteLength / 4);
}

/** A copy that threads can be given without copying it again. */
export function sharedCopy(bytes: Uint8Array): Uint8Array {
  const copy = new Uint8Array(new SharedArrayBuffer(bytes.length));
  copy.set(bytes);
  return copy;
}

/** ONNX Runtime does not take shared memory. */
export function unshared(bytes: Uint8Array): Uint8Array {
  return bytes.buffer instanceof SharedArrayBuffer ? new Uint8Array(bytes) : bytes;
}

// The most that `writeFile` writes in one call.
const GATHERED_BYTES = 2 ** 19;

/** The parts end to end, in chunks that each overwrite the last: fresh memory for all of them costs more than writing it. */
export function* gathered(parts: readonly Uint8Array[]): Generator<Uint8Array> {
  const chunk = new Uint8Array(GATHERED_BYTES);
  let filled = 0;
  for (const part of parts) {
    if (filled + part.length > chunk.length) {
      yield chunk.subarray(0, filled);
      filled = 0;
    }
    if (part.length > chunk.length) yield part;
    else chunk.set(part, (filled += part.length) - part.length);
  }
  yield chunk.subarray(0, filled);
}
