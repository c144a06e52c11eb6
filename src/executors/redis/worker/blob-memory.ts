/** Memory for inputs. Shared memory is used again: V8 is slow to collect it, so new blocks would pile up. */
export class BlobMemory {
  #spare: Uint8Array | undefined;

  /** Its content is undefined. */
  allocate(size: number, shared: boolean): Uint8Array {
    if (!shared) return new Uint8Array(Buffer.allocUnsafeSlow(size).buffer);
    const spare = this.#spare;
    this.#spare = undefined;
    return spare?.length === size ? spare : new Uint8Array(new SharedArrayBuffer(size));
  }

  free(bytes: Uint8Array): void {
    if (bytes.buffer instanceof SharedArrayBuffer) this.#spare = bytes;
  }
}
