import { createWriteStream, statSync, type WriteStream } from "node:fs";
import type { RunEvent } from "../events.js";
import { BlobReader, fileBlob } from "../executors/blob.js";

/** Appends events to a run's log. It never throws: a log must not be able to end a training. */
export class EventLog {
  /** Set once the log has been cut short. */
  failure: unknown;
  readonly #stream: WriteStream;

  constructor(path: string) {
    const isContinued = (statSync(path, { throwIfNoEntry: false })?.size ?? 0) > 0;
    this.#stream = createWriteStream(path, { flags: "a" }).on("error", (error) => (this.failure ??= error));
    if (isContinued && !endsWithNewline(path)) this.#stream.write("\n");
  }

  write(event: RunEvent): void {
    this.#stream.write(`${JSON.stringify({ time: Date.now(), ...event }, shortened)}\n`);
  }

  /** Resolves once a reader of the file would see every event so far. */
  flush(): Promise<void> {
    return new Promise((resolve) => this.#stream.write("", () => resolve()));
  }

  close(): Promise<void> {
    return new Promise((resolve) => this.#stream.end(() => resolve()));
  }
}

// A killed process can leave half a line, which must not swallow the next event.
function endsWithNewline(path: string): boolean {
  const reader = new BlobReader();
  const { size } = statSync(path);
  const last = new Uint8Array(1);
  reader.readInto(fileBlob(path, size), size - 1, last);
  reader.close();
  return last[0] === 0x0a;
}

function shortened(_key: string, value: unknown): unknown {
  return typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(6)) : value;
}
