import { existsSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname, join, sep } from "node:path";
import { codeOf, InputError, messageOf } from "../../errors.js";

/** A model's main file and those beside it, on disk or on a server. */
export interface ModelFiles {
  /** The main file's path or URL, for messages. */
  address: string;
  readMain(): Promise<Uint8Array>;
  /** `totalBytes` is what the files should add up to, where that is known. */
  readBeside(paths: readonly string[], totalBytes?: number): Promise<Uint8Array[]>;
  readIfPresent(path: string): Promise<Uint8Array | undefined>;
}

/** Files whose content is not what a model needs. Fetching them again may help. */
export class DamagedModelError extends InputError {}

/** The most that one ONNX file can hold. */
const MOST_BYTES = 2 ** 31 - 1;

export function checkSize(address: string, bytes: number): void {
  if (bytes > MOST_BYTES)
    throw new InputError(
      `${address} takes ${(bytes / 1e9).toFixed(1)} GB, and a backbone can have 2 GB. Choose a smaller model.`,
    );
}

export function isUrl(text: string): boolean {
  return /^https?:\/\//i.test(text);
}

/** The steps of a path that a model gives for one of its files. It may not lead out of the model's folder. */
export function stepsInside(address: string, path: string): string[] {
  const steps = path.split(/[/\\]/);
  if (steps[0] === "" || steps.includes("..") || /^[a-z][a-z\d+.-]*:|\0/i.test(path)) {
    throw new InputError(
      `${address} refers to "${path}", which is outside its folder. Keep a model's files beside it, under relative names.`,
    );
  }
  return steps;
}

/** An `address` that ends in a separator is a folder, with no main file. */
export function localFiles(address: string): ModelFiles {
  const folder = address.endsWith(sep) ? address : dirname(address);
  const beside = (path: string) => join(folder, ...stepsInside(address, path));
  const read = (path: string) =>
    readFile(path).catch((error: unknown) => {
      if (codeOf(error) === "ERR_FS_FILE_TOO_LARGE") checkSize(path, statSync(path).size);
      if (codeOf(error) !== "ENOENT") throw new InputError(`Cannot read ${path}: ${messageOf(error)}.`);
      throw new InputError(`${path} is missing. Copy all of the model's files into one folder.`);
    });
  return {
    address,
    readMain: () => read(address),
    readBeside: async (paths) => Promise.all(paths.map(beside).map(read)),
    readIfPresent: (path) => (existsSync(beside(path)) ? read(beside(path)) : Promise.resolve(undefined)),
  };
}

/** UTF-8, or the UTF-16 that a byte-order mark announces, as PowerShell writes it. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}
