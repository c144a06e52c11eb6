import type { Split } from "../dataset.js";

const WORDS: [Split, string][] = [
  ["train", "train|training"],
  ["validation", "val|valid|validation|validate|validating|dev"],
  ["test", "test|testing"],
];
const ENDING = String.raw`([ _-]?(set|data|dataset|split|images|imgs))?([ _-]?\d+)?`;

const WHOLE_NAMES = WORDS.map(([split, words]) => [split, new RegExp(`^(${words})${ENDING}$`, "i")] as const);
const MENTIONS = WORDS.map(([split, words]) => [split, new RegExp(`(?<![a-z])(${words})(?![a-z])`, "i")] as const);

/** The split that a folder name or a cell stands for: `Train`, `valid`, `test_set`, `val2017`. */
export function splitNamed(name: string): Split | undefined {
  return WHOLE_NAMES.find(([, pattern]) => pattern.test(name.trim()))?.[0];
}

/** The one split that a longer name has among its words: `seg_train`, `test_batch.bin`. */
export function splitMentionedIn(name: string): Split | undefined {
  const mentioned = MENTIONS.filter(([, pattern]) => pattern.test(name));
  return mentioned.length === 1 ? mentioned[0]![0] : undefined;
}

/** What is left of a name without its split word, so that `seg_train` and `seg_test` compare equal. */
export function withoutSplitWord(name: string): string {
  return MENTIONS.reduce((rest, [, pattern]) => rest.replace(pattern, ""), name.toLowerCase());
}
