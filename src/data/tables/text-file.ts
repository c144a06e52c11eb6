import { isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { codeOf, InputError } from "../../errors.js";
import { kindOf } from "../folders/walk.js";

export type TextEncoding = "utf-8" | "utf-16le" | "utf-16be" | "windows-1252";

/** Windows-1252 at 0x80-0x9f. Some Node releases decode it as Latin-1, which has control codes there. */
const WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

/** A user's text file, in whichever encoding their editor or spreadsheet chose. It can be read many times. */
export interface TextFile {
  encoding: TextEncoding;
  /** Without byte-order marks, and with every line ending as `\n`. */
  chunks(): AsyncGenerator<string>;
}

export async function openTextFile(path: string): Promise<TextFile> {
  if ((await kindOf(path)) === "folder") throw new InputError(`${path} is a folder. Name a text file.`);
  if (!(await stat(path)).isFile()) throw new InputError(`${path} is a pipe or device. Save its text to a file first.`);
  const encoding = await detectEncoding(path);
  return { encoding, chunks: () => decodedChunks(path, encoding) };
}

/** Each line, trimmed. Blank lines at the end are dropped. */
export async function readLines(file: TextFile): Promise<string[]> {
  let text = "";
  for await (const chunk of file.chunks()) text += chunk;
  const lines = text.split("\n").map((line) => line.trim());
  while (lines.at(-1) === "") lines.pop();
  return lines;
}

async function* byteChunks(path: string): AsyncGenerator<Buffer> {
  try {
    yield* createReadStream(path) as AsyncIterable<Buffer>;
  } catch (error) {
    throw new InputError(`Cannot read ${path} (${codeOf(error)}). Check its permissions.`);
  }
}

/** Reads to the end where it must: the one accent that rules out UTF-8 may be in the last row. */
async function detectEncoding(path: string): Promise<TextEncoding> {
  let unfinished: Buffer | undefined;
  let sawUtf8 = false;
  let sawOther = false;
  // Lines are judged one by one, so that a file joined from two encodings is refused and not garbled.
  const judge = (bytes: Buffer) => {
    const lines = isUtf8(bytes)
      ? [bytes]
      : bytes
          .toString("latin1")
          .split(/[\r\n]/)
          .map((line) => Buffer.from(line, "latin1"));
    for (const line of lines) {
      if (!isUtf8(line)) sawOther = true;
      else sawUtf8 ||= line.toString().length < line.length;
    }
  };
  for await (const chunk of byteChunks(path)) {
    const marked = unfinished ? undefined : wideEncoding(chunk, path);
    if (marked) return marked;
    const bytes = unfinished ? Buffer.concat([unfinished, chunk]) : chunk;
    // Cut before the last character, which may continue in the next chunk.
    let end = bytes.length - 1;
    while (end > 0 && end > bytes.length - 4 && (bytes[end]! & 0xc0) === 0x80) end--;
    judge(bytes.subarray(0, end));
    unfinished = bytes.subarray(end);
  }
  if (unfinished) judge(unfinished);
  if (sawUtf8 && sawOther) throw new InputError(`${path} mixes UTF-8 with another encoding. Save it again as UTF-8.`);
  return sawOther ? "windows-1252" : "utf-8";
}

function wideEncoding(start: Buffer, path: string): TextEncoding | undefined {
  const mark = start.toString("hex", 0, 4);
  if (mark === "504b0304" || mark === "d0cf11e0") {
    throw new InputError(`${path} is a spreadsheet workbook or an archive, not text. Save it as CSV.`);
  }
  if (mark !== "fffe0000") {
    if (mark.startsWith("fffe")) return "utf-16le";
    if (mark.startsWith("feff")) return "utf-16be";
  }
  if (!start.includes(0)) return undefined;
  // UTF-16 with no mark shows as a zero in every other byte.
  const zeros = [0, 0];
  start.forEach((byte, index) => (zeros[index % 2]! += byte === 0 ? 1 : 0));
  const [even, odd] = zeros as [number, number];
  if (odd > start.length / 8 && even < odd / 8) return "utf-16le";
  if (even > start.length / 8 && odd < even / 8) return "utf-16be";
  throw new InputError(`${path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8 text.`);
}

async function* decodedChunks(path: string, encoding: TextEncoding): AsyncGenerator<string> {
  const decoder = encoding === "windows-1252" ? undefined : new TextDecoder(encoding);
  let afterReturn = false;
  for await (const bytes of byteChunks(path)) {
    const text =
      decoder?.decode(bytes, { stream: true }) ??
      bytes.toString("latin1").replace(/[\x80-\x9f]/g, (code) => WINDOWS_1252[code.charCodeAt(0) - 0x80]!);
    const fresh = afterReturn && text.startsWith("\n") ? text.slice(1) : text;
    afterReturn = text.endsWith("\r");
    yield fresh.replace(/\r\n?/g, "\n").replaceAll("\ufeff", "");
  }
}
