// Bytes go through Redis as frames: a CRC-32 of the rest, the length of a text, that text, and the bytes.
import { crc32 } from "node:zlib";
import { Command, type Redis } from "ioredis";
import { free } from "../../engine/graph/discard.js";

const HEAD_BYTES = 8;

/** Sends a command that has a frame after its key. `bytes` is copied before this returns. */
export function sendFrame(
  redis: Redis,
  [name, key, ...rest]: [string, string, ...string[]],
  text: string,
  bytes: Uint8Array = new Uint8Array(),
) {
  const textBytes = Buffer.byteLength(text);
  const length = HEAD_BYTES + textBytes + bytes.length;
  const quoted = (words: string[]) => words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join("");
  const [before, after] = [`*${3 + rest.length}\r\n${quoted([name, key])}$${length}\r\n`, `\r\n${quoted(rest)}`];
  const wire = Buffer.allocUnsafeSlow(Buffer.byteLength(before + after) + length);
  const start = wire.write(before);
  const frame = wire.subarray(start, start + length);
  wire.write(after, start + length);
  frame.writeUInt32LE(textBytes, 4);
  frame.write(text, HEAD_BYTES);
  frame.set(bytes, HEAD_BYTES + textBytes);
  frame.writeUInt32LE(crc32(frame.subarray(4)));
  // ioredis would make a copy that only the collector can free, and collecting those costs more than sending them.
  const command = Object.assign(new Command(name, [key]), { toWritable: () => wire });
  return (redis.sendCommand(command) as Promise<unknown>).then(() => free(wire));
}

/** Undefined for a frame that is missing or damaged. */
export function unseal(frame: Buffer | null): { text: string; bytes: Uint8Array } | undefined {
  if (!frame || frame.length < HEAD_BYTES || frame.readUInt32LE() !== crc32(frame.subarray(4))) return undefined;
  const end = HEAD_BYTES + frame.readUInt32LE(4);
  return { text: frame.toString("utf8", HEAD_BYTES, end), bytes: frame.subarray(end) };
}
