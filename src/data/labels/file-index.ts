import { isAbsolute, posix } from "node:path";
import { unescape } from "node:querystring";
import { isInBucket, relative, resolve } from "../../io/paths.js";
import { hasImageExtension } from "../images/image-format.js";
import { isFileOnDisk } from "../sources/disk.js";

export interface Match {
  /** Relative to the root. More than one where the name is ambiguous, none where it is missing. */
  files: readonly string[];
  /** The leading folders of the name that had to be dropped, as in a path from another machine. */
  dropped: string;
}

/** Finds the files that the names in a table stand for. */
export class FileIndex {
  readonly #root: string;
  readonly #tableFolder: string;
  readonly #files: Set<string>;
  #byWhole: Map<string, string[]> | undefined;
  #byEnding: Map<string, string[]> | undefined;

  /** `files` are relative to `root`; the two folders are absolute. */
  constructor(root: string, files: readonly string[], tableFolder: string) {
    this.#root = root;
    this.#tableFolder = tableFolder;
    this.#files = new Set(files);
  }

  /** Tries the most literal reading of the name first. */
  find(written: string): Match {
    if (this.#files.has(written)) return { files: [written], dropped: "" };
    const match = this.#find(written);
    const original = match.files.length > 0 ? written : withoutUploadMarks(written);
    return original === written ? match : this.#find(original);
  }

  #find(written: string): Match {
    const inRoot = isInBucket(written) && relative(this.#root, written);
    if (inRoot && this.#files.has(inRoot)) return { files: [inRoot], dropped: "" };
    const name = posix.normalize(written.replaceAll("\\", "/"));
    const places = [resolve(this.#root, name), resolve(this.#tableFolder, name)];
    const readings = places.map((place) => relative(this.#root, place));
    const files =
      this.#whole(readings[0]!) ??
      this.#whole(readings[1]!) ??
      this.#ending(name) ??
      readings.filter((_, index) => isFileOnDisk(places[index]!)).slice(0, 1);
    if (files.length > 0) return { files, dropped: "" };
    for (const cut of tailStarts(name)) {
      const tail = this.#whole(name.slice(cut));
      if (tail) return { files: tail, dropped: name.slice(0, cut) };
    }
    return { files: [], dropped: "" };
  }

  #whole(name: string): string[] | undefined {
    if (this.#files.has(name)) return [name];
    this.#byWhole ??= this.#index(() => [0]);
    return closest(name, this.#byWhole.get(folded(name)));
  }

  /** A name that leaves out the folders above it. */
  #ending(name: string): string[] | undefined {
    if (isAbsolute(name)) return undefined;
    this.#byEnding ??= this.#index(tailStarts);
    return closest(name, this.#byEnding.get(folded(name)));
  }

  /** Each file under the given tails of its path, with and without its extension. */
  #index(startsOf: (path: string) => number[]): Map<string, string[]> {
    const index = new Map<string, string[]>();
    for (const file of this.#files) {
      const path = folded(file);
      for (const start of startsOf(path)) {
        for (const key of new Set([path.slice(start), withoutExtension(path).slice(start)])) {
          if (index.has(key)) index.get(key)!.push(file);
          else index.set(key, [file]);
        }
      }
    }
    return index;
  }
}

/** Label Studio puts a random prefix on an uploaded file's name, and gives other files as web addresses. */
function withoutUploadMarks(written: string): string {
  const local = /^(?:https?:\/\/[^/]+)?\/data\/(?:upload\/(?:\d+\/)?[0-9a-f]{8}-|local-files\/\?d=)(.+)$/.exec(
    written,
  )?.[1];
  const address =
    local ??
    /label-studio\/media\/upload\/\d+\/(.+)$/.exec(written)?.[1] ??
    /^(?:https?|s3|gs):\/\/([^?#]+)/.exec(written)?.[1];
  return address === undefined ? written : unescape(address);
}

function folded(path: string): string {
  return path.normalize().toLowerCase();
}

function withoutExtension(path: string): string {
  return path.replace(/\.[^./]+$/, "");
}

function tailStarts(path: string): number[] {
  return [...path.matchAll(/\//g)].map(({ index }) => index + 1);
}

/** Narrows several candidates: an image before its annotation file, then the same case before another. */
function closest(name: string, candidates: string[] | undefined): string[] | undefined {
  if (!candidates || candidates.length === 1) return candidates;
  const composed = name.normalize();
  const sameCase = (file: string) => [file, withoutExtension(file)].some((path) => path.normalize().endsWith(composed));
  return [hasImageExtension, sameCase].reduce((left, test) => (left.some(test) ? left.filter(test) : left), candidates);
}
