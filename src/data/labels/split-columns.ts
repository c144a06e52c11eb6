// Columns of a label table that bear on the splits without holding their names.
import type { Split } from "../dataset.js";
import { splitNamed } from "../splits/split-names.js";
import type { Row } from "../tables/table.js";

/** A true/false column such as `is_valid`. */
export interface SplitFlag {
  column: number;
  split: Split;
}

const PREFIX = /^(is|in|for|used?[ _-]?(for|in))[ _-]?(?=[tvhd])/i;
const HELD_OUT = /^(hold|held)[ _-]?out$/i;
const GROUP_NAME = /id$|patient|subject|person|user|group|case|study|series|clip|video|session|site|slide|lesion/i;
const MOST_GROUP_COLUMNS = 4;

/** `flags` are the unused true/false columns. Among the columns of classes, "train" is the vehicle. */
export function splitFlagsAmong(flags: number[], nameOf: (column: number) => string, hasLabel: boolean): SplitFlag[] {
  return flags.flatMap((column) => {
    const name = nameOf(column).trim();
    const bare = name.replace(PREFIX, "").replace(/[ _-]image$/i, "");
    const split = HELD_OUT.test(bare) ? "test" : splitNamed(bare);
    const isLike = (other: number) => other !== column && /^is/i.test(nameOf(other)) === /^is/i.test(name);
    const isClass =
      /train$/i.test(name) &&
      !hasLabel &&
      flags.some((other) => isLike(other) && !splitNamed(nameOf(other).replace(PREFIX, "")));
    return split && !isClass ? { column, split } : [];
  });
}

/** A row that no flag marks is one of training, or of the test where training has a flag of its own. */
export function splitByFlags(flags: SplitFlag[], isMarked: (column: number) => boolean): Split | undefined {
  if (flags.length === 0) return undefined;
  const marked = flags.filter(({ column }) => isMarked(column)).map(({ split }) => split);
  const unflagged = (["train", "test", "validation"] as const).find(
    (split) => !flags.some((flag) => flag.split === split),
  );
  return marked.find((split) => split !== "train") ?? marked[0] ?? unflagged ?? "train";
}

/** Those whose values recur, but are more than a few kinds. Names such as `patient_id` go first. */
export function likelyGroupColumns(unused: number[], nameOf: (column: number) => string, rows: Row[]): number[] {
  const recurring = unused.filter((column) => {
    const kinds = new Set(rows.map(({ cells }) => cells[column])).size;
    return kinds > 3 && kinds <= 0.8 * rows.length;
  });
  const rankOf = (column: number) => Number(!GROUP_NAME.test(nameOf(column)));
  return recurring.sort((a, b) => rankOf(a) - rankOf(b)).slice(0, MOST_GROUP_COLUMNS);
}
