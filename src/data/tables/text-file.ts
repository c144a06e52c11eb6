import { isAscii, isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { codeOf, InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { nameSome } from "../../wording.js";
import { kindOf, onDisk } from "../sources/sources.js";
import { decoderName, decoderOf, foreignWords, guessCodePage } from "./code-pages.js";

export interface TextOptions {
  /** For text that is not Unicode. Without it, the code page is guessed. */
  encoding?: string | undefined;
  /** Is told of such a guess. */
  monitor?: Monitor | undefined;
}

// Enough to tell a code page by.
const MOST_WORDS = 500;

/** A user's text file, in whichever encoding their editor or spreadsheet chose. It can be read many times. */
export interface TextFile {
  encoding: string;
  /** Without byte-order marks, and with every line ending as `\n`. */
  chunks(): AsyncGenerator<string>;
}

export async function openTextFile(path: string, options: TextOptions = {}): Promise<TextFile> {
  if ((await kindOf(path)) === "folder") throw new InputError(`${path} is a folder. Name a text file.`);
  if (!(await stat(await onDisk(path))).isFile())
    throw new InputError(`${path} is a pipe or device. Save its text to a file first.`);
  const encoding = await detectEncoding(path, options);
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
  const local = await onDisk(path);
  try {
    yield* createReadStream(local) as AsyncIterable<Buffer>;
  } catch (error) {
    throw new InputError(`Cannot read ${path} (${codeOf(error)}). Check its permissions.`);
  }
}

/** Reads to the end where it must: the one accent that rules out UTF-8 may be in the last row. */
async function detectEncoding(path: string, { encoding, monitor }: TextOptions): Promise<string> {
  let unfinished: Buffer | undefined;
  const lineCounts = { utf8: 0, other: 0 };
  const words = new Set<string>();
  // Lines are judged one by one, so that a file joined from two encodings is refused and not garbled.
  const judge = (bytes: Buffer) => {
    const lines = isAscii(bytes)
      ? []
      : bytes
          .toString("latin1")
          .split(/[\r\n]/)
          .map((line) => Buffer.from(line, "latin1"));
    for (const line of lines) {
      if (!isUtf8(line)) lineCounts.other++;
      else if (line.toString().length < line.length) lineCounts.utf8++;
      if (words.size < MOST_WORDS) for (const word of foreignWords(line)) words.add(word);
    }
  };
  for await (const chunk of byteChunks(path)) {
    const marked = unfinished ? undefined : wideEncoding(chunk, path);
    if (marked) return marked;
    const bytes = unfinished ? Buffer.concat([unfinished, chunk]) : chunk;
    const end = Math.max(bytes.lastIndexOf(0x0a), bytes.lastIndexOf(0x0d)) + 1;
    judge(bytes.subarray(0, end));
    unfinished = bytes.subarray(end);
  }
  if (unfinished) judge(unfinished);
  if (lineCounts.other === 0) return "utf-8";
  if (encoding !== undefined && decoderName(encoding) !== "utf-8") return encoding;
  if (encoding !== undefined) throw new InputError(`${path} is not UTF-8. Leave out --encoding, or name another.`);
  const guess = await guessCodePage(words);
  // In code pages of two bytes a character, a short word may be valid UTF-8 by chance.
  const isMixed = lineCounts.utf8 > 0 && (guess.startsWith("windows-") || lineCounts.utf8 > 4 * lineCounts.other);
  const bytesOfWords = Array.from(words, (word) => Buffer.from(`${word} `, "latin1"));
  const hasStrayByte =
    bytesOfWords.some(isUtf8) && bytesOfWords.some((word) => decoderOf(guess)(word).includes("\ufffd"));
  if (isMixed || hasStrayByte)
    throw new InputError(`${path} mixes UTF-8 with another encoding. Save it again as UTF-8, or give --encoding.`);
  const samples = nameSome(Array.from(words, (word) => decoderOf(guess)(Buffer.from(word, "latin1"))));
  const message = `${path} is not UTF-8, and was read as ${guess}: ${samples}. If that looks wrong, give --encoding.`;
  monitor?.emit({ type: "notice", code: "encoding-assumed", message });
  return guess;
}

function wideEncoding(start: Buffer, path: string): string | undefined {
  const mark = start.toString("hex", 0, 4);
  if (mark === "504b0304" || mark === "d0cf11e0") {
    throw new InputError(`${path} is a workbook or an archive, not text. Save it as CSV.`);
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
  throw new InputError(`${path} is not text in any encoding that Headstart knows. Save it as UTF-8 text.`);
}

async function* decodedChunks(path: string, encoding: string): AsyncGenerator<string> {
  const decode = decoderOf(encoding);
  let afterReturn = false;
  for await (const bytes of byteChunks(path)) {
    const text = decode(bytes);
    const fresh = afterReturn && text.startsWith("\n") ? text.slice(1) : text;
    afterReturn = text.endsWith("\r");
    yield fresh.replace(/\r\n?/g, "\n").replaceAll("\ufeff", "");
  }
}
