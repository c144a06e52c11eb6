import type { Monitor } from "../../events.js";

export interface Entry {
  name: string;
  /** A link is followed by `linkedFolder`. */
  kind: "file" | "folder" | "link";
}

/** Where users' files live. All listing, stamping and reading of them goes through here. Paths are whole. */
export interface Source {
  /** Undefined where there is nothing. */
  kindOf(path: string): Promise<"file" | "folder" | undefined>;
  list(folder: string, monitor: Monitor): Promise<Entry[]>;
  /** The folder that a path leads to, past any links. Undefined for anything else. */
  linkedFolder(path: string): Promise<string | undefined>;
  /** Changes whenever a listed file does. Undefined where that cannot be told. Take it before reading the file. */
  stampOf(path: string): string | undefined;
  /** The first so many bytes, or all, in memory of their own. Throws `UnreadableImageError` for a fault of this file alone. */
  read(path: string, length?: number): Promise<Buffer>;
  /** The path of the same content on this machine's disk, for readers that seek or stream. */
  onDisk(path: string): Promise<string>;
}
