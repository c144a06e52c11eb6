import { basename, dirname } from "node:path";
import type { Monitor } from "../../events.js";
import { join, resolve } from "../../io/paths.js";
import { isSystemFile } from "../../io/system-files.js";
import { hasHeatPictureMark, HEAT_PICTURE_ENDING } from "../images/heat-picture.js";
import { looksLikeImage } from "../images/image-file.js";
import { sourceOf } from "../sources/sources.js";

/** Names in order, without clutter. Whatever is not a folder counts as a file, so that it is named when it fails. */
export interface Contents {
  files: string[];
  folders: Folder[];
}

/** Orders paths without regard to locale, and alike in NFC and NFD. */
export function comparePaths(a: string, b: string): number {
  const first = a.normalize();
  const second = b.normalize();
  return first < second ? -1 : first > second ? 1 : a < b ? -1 : a > b ? 1 : 0;
}

function* selfAndAncestors(path: string): Generator<string> {
  for (let last = ""; path !== last; last = path, path = dirname(path)) yield path;
}

/** A folder of a data set, read on demand. Links are followed, except those that lead back up. */
export class Folder {
  /** Absolute, by the way it was reached. */
  readonly path: string;
  readonly name: string;
  readonly #real: string;
  readonly #parent: Folder | undefined;
  readonly #monitor: Monitor;
  #contents: Promise<Contents> | undefined;

  private constructor(path: string, real: string, parent: Folder | undefined, monitor: Monitor) {
    this.path = path;
    this.name = basename(path);
    this.#real = real;
    this.#parent = parent;
    this.#monitor = monitor;
  }

  static async open(path: string, monitor: Monitor): Promise<Folder> {
    return new Folder(resolve(path), (await sourceOf(path).linkedFolder(path))!, undefined, monitor);
  }

  /**
   * The files under each folder, relative to it and with forward slashes. A link inside one of them is not followed
   * to a place that is listed anyway: that would count its files twice, or under another class.
   */
  static async filesUnder(starts: readonly Folder[]): Promise<string[][]> {
    const listed = new Set(starts.map((start) => start.#real));
    const lists: string[][] = [];
    let done = 0;
    let reported = 0;
    for (const start of starts) {
      const found: string[] = [];
      const visited = new Set<string>();
      const visit = async (folder: Folder, prefix: string): Promise<void> => {
        visited.add(folder.#real);
        const { files, folders } = await folder.contents();
        for (const file of files) found.push(prefix + file);
        done += files.length;
        if (done - reported >= 1000) {
          reported = done;
          folder.#monitor.emit({ type: "progress", stage: "scan", done, unit: "files" });
        }
        for (const child of folders) {
          const linked = child.#real !== join(folder.#real, child.name);
          const places = linked ? [...selfAndAncestors(child.#real)] : [child.#real];
          if (visited.has(child.#real) || places.some((place) => listed.has(place)))
            child.#passOver("is listed already");
          else await visit(child, `${prefix}${child.name}/`);
        }
      };
      await visit(start, "");
      lists.push(found);
    }
    return lists;
  }

  contents(): Promise<Contents> {
    return (this.#contents ??= this.#read());
  }

  /** Whether an image lies directly in this folder. */
  async holdsImages(): Promise<boolean> {
    for (const file of (await this.contents()).files) {
      this.#monitor.signal?.throwIfAborted();
      if (await looksLikeImage(join(this.path, file))) return true;
    }
    return false;
  }

  /** Whether an image lies in this folder or below it. */
  async leadsToImages(visited = new Set<string>()): Promise<boolean> {
    if (visited.has(this.#real)) return false;
    visited.add(this.#real);
    if (await this.holdsImages()) return true;
    for (const child of (await this.contents()).folders) if (await child.leadsToImages(visited)) return true;
    return false;
  }

  async #read(): Promise<Contents> {
    this.#monitor.signal?.throwIfAborted();
    const source = sourceOf(this.path);
    const entries = await source.list(this.path, this.#monitor);
    const files: string[] = [];
    const folders: Folder[] = [];
    // A DICOM file gives way to the PNG that it was converted to.
    const converted = new Set(entries.flatMap(({ name }) => /^(.*\.di?co?m)\.png$/i.exec(name)?.[1] ?? []));
    for (const entry of entries) {
      if (entry.name.startsWith(".") || isSystemFile(entry.name) || converted.has(entry.name)) continue;
      if (entry.name.endsWith(HEAT_PICTURE_ENDING) && (await hasHeatPictureMark(join(this.path, entry.name)))) {
        const message = `Left out the *${HEAT_PICTURE_ENDING} pictures that --explain wrote.`;
        this.#monitor.emit({ type: "notice", code: "heat-maps-left-out", message });
      } else if (entry.kind === "folder") folders.push(this.#child(entry.name, join(this.#real, entry.name)));
      else if (entry.kind === "file") files.push(entry.name);
      else {
        this.#monitor.signal?.throwIfAborted();
        const target = await source.linkedFolder(join(this.path, entry.name));
        const child = target ? this.#child(entry.name, target) : undefined;
        if (!child) files.push(entry.name);
        else if (this.#isWithin(child.#real)) child.#passOver("contains the link itself");
        else folders.push(child);
      }
    }
    return { files: files.sort(comparePaths), folders: folders.sort((a, b) => comparePaths(a.name, b.name)) };
  }

  #child(name: string, real: string): Folder {
    return new Folder(join(this.path, name), real, this, this.#monitor);
  }

  #isWithin(real: string): boolean {
    return [...selfAndAncestors(this.#real)].includes(real) || (!!this.#parent && this.#parent.#isWithin(real));
  }

  #passOver(why: string): void {
    const message = `Did not follow ${this.path}: it leads to a folder that ${why}.`;
    this.#monitor.emit({ type: "notice", code: "link-not-followed", message });
  }
}
