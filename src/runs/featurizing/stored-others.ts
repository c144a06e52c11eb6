// A row's key covers its mask as compressed, and builds of Node compress differently. So a mask keeps the form that a store has.
import type { Row } from "../../data/store/store-writer.js";
import { Store } from "../../data/store/store.js";
import { BlobReader } from "../../executors/blob.js";

/** Gives the columns that the store in `folder` has for the image at a path, where they mean the same, or else `fresh`. */
export function asStoredIn(folder: string, isSame: (stored: Row, fresh: Row) => boolean) {
  const open = async () => {
    const store = await Store.open(folder).catch(() => undefined);
    return { store, rows: new Map(store?.examples.map(({ path, row }) => [path, row])) };
  };
  let opened: ReturnType<typeof open> | undefined;
  return async (path: string, fresh: Row): Promise<Row> => {
    const { store, rows } = await (opened ??= open());
    const names = Object.keys(fresh);
    if (!store || !rows.has(path) || !names.every((name) => name in store.manifest.columns)) return fresh;
    const reader = new BlobReader();
    try {
      const read = (name: string) => reader.read({ pieces: store.pieces(name, [rows.get(path)!]), reused: false });
      const stored = Object.fromEntries(names.map((name) => [name, read(name)]));
      return isSame(stored, fresh) ? stored : fresh;
    } finally {
      reader.close();
    }
  };
}
