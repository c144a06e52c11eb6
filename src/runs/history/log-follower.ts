import { open, type FileHandle } from "node:fs/promises";
import { runEvent, type LoggedEvent } from "../../events.js";
import { RunHistory } from "./run-history.js";

const NEWLINE = 0x0a;
// Small, so that a coordinator in this process never waits long for its turn.
const CHUNK_BYTES = 32 * 1024;
const LONGEST_LINE = 2 ** 20;
// A log starts with its time in milliseconds, so its first bytes tell it from one that replaced it.
const HEAD_BYTES = 64;

/** Reads what has been added to an event log since the last look. */
export class LogFollower {
  readonly #path: string;
  #history = new RunHistory();
  #offset = 0;
  #head: Buffer = Buffer.alloc(0);
  #unfinished: Buffer = Buffer.alloc(0);
  #reading: Promise<unknown> = Promise.resolve();

  constructor(path: string) {
    this.#path = path;
  }

  /** An absent log has an empty history. */
  read(): Promise<RunHistory> {
    const read = this.#reading.then(() => this.#catchUp());
    this.#reading = read.catch(() => undefined);
    return read;
  }

  async #catchUp(): Promise<RunHistory> {
    const file = await open(this.#path).catch(() => undefined);
    if (!file) return this.#restart();
    try {
      const { size } = await file.stat();
      const head = await bytesAt(file, 0, HEAD_BYTES);
      if (size < this.#offset || !head.subarray(0, this.#head.length).equals(this.#head)) this.#restart();
      this.#head = head;
      while (this.#offset < size) {
        const chunk = await bytesAt(file, this.#offset, Math.min(CHUNK_BYTES, size - this.#offset));
        if (chunk.length === 0) break;
        this.#offset += chunk.length;
        this.#take(Buffer.concat([this.#unfinished, chunk]));
      }
      return this.#history;
    } finally {
      await file.close();
    }
  }

  #take(bytes: Buffer): void {
    let start = 0;
    for (let end; (end = bytes.indexOf(NEWLINE, start)) >= 0; start = end + 1) {
      const event = parseEvent(bytes.toString("utf8", start, end));
      if (event) this.#history.add(event);
    }
    this.#unfinished = bytes.subarray(bytes.length - start > LONGEST_LINE ? bytes.length : start);
  }

  #restart(): RunHistory {
    this.#offset = 0;
    this.#head = this.#unfinished = Buffer.alloc(0);
    return (this.#history = new RunHistory());
  }
}

async function bytesAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

/** Undefined for a damaged line, and for an event of a later release. */
function parseEvent(line: string): LoggedEvent | undefined {
  try {
    const { time, ...event } = JSON.parse(line) as LoggedEvent;
    return Number.isFinite(time) ? { ...runEvent.parse(event), time } : undefined;
  } catch {
    return undefined;
  }
}
