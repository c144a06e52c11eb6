// Bytes go through Redis as frames: a CRC-32 of the rest, the length of a text, that text, and the bytes.
import { crc32 } from "node:zlib";

const HEAD_BYTES = 8;

export function seal(text: string, bytes: Uint8Array = new Uint8Array()): Buffer {
  const length = Buffer.byteLength(text);
  const frame = Buffer.allocUnsafe(HEAD_BYTES + length + bytes.length);
  frame.writeUInt32LE(length, 4);
  frame.write(text, HEAD_BYTES);
  frame.set(bytes, HEAD_BYTES + length);
  frame.writeUInt32LE(crc32(frame.subarray(4)));
  return frame;
}

/** Undefined for a frame that is missing or damaged. */
export function unseal(frame: Buffer | null): { text: string; bytes: Uint8Array } | undefined {
  if (!frame || frame.length < HEAD_BYTES || frame.readUInt32LE() !== crc32(frame.subarray(4))) return undefined;
  const end = HEAD_BYTES + frame.readUInt32LE(4);
  return { text: frame.toString("utf8", HEAD_BYTES, end), bytes: frame.subarray(end) };
}
