import type { Monitor } from "../../events.js";
import type { ImageListing } from "../dataset.js";
import type { Folder } from "../folders/walk.js";
import type { ListOptions } from "../labels/label-table.js";

export interface Source {
  /** The folder that the user named, past any wrapper; or the one that holds `file`. */
  folder: Folder;
  /** The file's name, where the user named a file. */
  file?: string;
  options: ListOptions;
  monitor: Monitor;
}

/** A file of many images. */
export interface RecordFile {
  count: number;
  /** One record as a self-contained image file. */
  read(index: number): Promise<Uint8Array>;
  close(): Promise<void>;
}

/** One way in which labelled images lie on disk. */
export interface DatasetLayout {
  /** The images in any order, or undefined where the source is laid out otherwise. */
  list(source: Source): Promise<ImageListing | undefined>;
  /** For layouts whose paths are `<file>#<index>`. */
  records?: { fileName: RegExp; open(path: string): Promise<RecordFile> };
}
