import type { ColumnNames } from "../tables/table.js";

/** The usual headers of a label table. */
export const COLUMNS: Record<"path" | "label" | "split", ColumnNames> = {
  path: {
    names: [
      ["path", "file path", "file paths", "image path", "img path", "relative path"],
      ["file", "files", "file name", "file names", "fname", "image file", "image file name"],
      ["image", "images", "img", "image name", "img name", "photo", "picture"],
      ["image id", "img id", "file id"],
    ],
  },
  label: {
    names: [
      ["label", "labels"],
      ["class", "classes", "class name", "label name", "class label"],
      ["category", "category name", "target", "tag", "species", "breed", "diagnosis"],
      ["class id", "label id", "category id", "class index"],
      ["choice", "tags"],
    ],
  },
  split: {
    names: [
      ["split", "data split"],
      ["set", "subset", "partition"],
    ],
    optional: true,
  },
};
