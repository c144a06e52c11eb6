/** A status or a number as text, a value in its target, null for a value that is absent or too long, or an error. */
export type Reply = string | Uint8Array | null | Error;

const LINE_FEED = 10;

/** Parses the RESP2 replies that are not arrays, and has the socket put values straight where they belong. */
export class ReplyReader {
  /** Small, because what lands here of a value must be copied. */
  readonly #scratch = Buffer.alloc(512);
  readonly #nextTarget: () => Uint8Array | undefined;
  readonly #onReply: (reply: Reply) => void;
  #line = "";
  /** The value being read. It is followed by an empty line. */
  #value: { bytes: Uint8Array | null; length: number; filled: number } | undefined;

  constructor(nextTarget: () => Uint8Array | undefined, onReply: (reply: Reply) => void) {
    this.#nextTarget = nextTarget;
    this.#onReply = onReply;
  }

  /** Where the socket should put its next bytes. */
  nextBuffer(): Uint8Array {
    const value = this.#value;
    return value?.bytes && value.filled < value.length ? value.bytes.subarray(value.filled) : this.#scratch;
  }

  /** The socket has put `count` bytes there. */
  advance(count: number): void {
    if (this.nextBuffer() !== this.#scratch) return void (this.#value!.filled += count);
    for (let rest = this.#scratch.subarray(0, count); rest.length > 0;) {
      const value = this.#value;
      rest = rest.subarray(value && value.filled < value.length ? this.#readValue(rest) : this.#readLine(rest));
    }
  }

  #readValue(bytes: Buffer): number {
    const value = this.#value!;
    const part = bytes.subarray(0, value.length - value.filled);
    value.bytes?.set(part, value.filled);
    value.filled += part.length;
    return part.length;
  }

  #readLine(bytes: Buffer): number {
    const end = bytes.indexOf(LINE_FEED);
    this.#line += bytes.toString("latin1", 0, end < 0 ? bytes.length : end);
    if (end < 0) return bytes.length;
    const [type, text, value] = [this.#line[0], this.#line.slice(1, -1), this.#value];
    this.#line = "";
    this.#value = undefined;
    if (value) this.#onReply(value.bytes);
    else if (type !== "$") this.#onReply(type === "-" ? new Error(text) : text);
    else if (text === "-1") this.#onReply(null);
    else {
      const [length, target] = [Number(text), this.#nextTarget()];
      this.#value = { bytes: target && length <= target.length ? target.subarray(0, length) : null, length, filled: 0 };
    }
    return end + 1;
  }
}
