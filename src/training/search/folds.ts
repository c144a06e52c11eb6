import { evenSample } from "../../data/sample.js";
import { unitsOf } from "../../data/splits/groups.js";
import { inCanonicalOrder } from "../../data/splits/stored-splits.js";
import type { StoredExample } from "../../data/store/manifest.js";
import { Random } from "../../random.js";

/** Some examples to train on, and others that such a model has not seen, nor any copy of them. */
export interface Fold {
  trained: StoredExample[];
  heldOut: StoredExample[];
}

export interface Folds {
  /** Each training and validation example is held out in one, unless no other example could teach its class. */
  all: Fold[];
  /** Those that candidates are compared on. */
  compared: Fold[];
  method: "validation" | "cross-validation";
}

interface Folding {
  seed: number;
  outputs: number;
  isCarved: boolean;
  count?: number | undefined;
  isOfVersion2?: boolean | undefined;
  /** Further groups to keep together. */
  groupOf?: ((example: StoredExample) => string | undefined) | undefined;
}

const FOLDS = 3;
const LEAST_EXAMPLES = 20;
const SAMPLE = { rows: 5000, rowsOfClass: 10, leastOfClass: 6 };
/** So many held-out examples tell close candidates apart. The user's own validation split is trusted sooner. */
const ENOUGH = { carved: 900, own: 200 };
const MOST_JUDGED = { rows: 2000, probabilities: 2e6 };

/** As many of the examples as a verdict needs, and as there is room to hold the probabilities of. */
export function toJudge(examples: readonly StoredExample[], outputs: number, folds = 1): StoredExample[] {
  return evenSample(examples, Math.max(1, Math.min(MOST_JUDGED.rows, MOST_JUDGED.probabilities / outputs) / folds));
}

/** Undefined where there are too few examples to compare anything on. Large data is trained on in a sample. */
export function foldsOf(
  { train, validation }: Record<"train" | "validation", StoredExample[]>,
  { seed, outputs, isCarved, groupOf, isOfVersion2, count = FOLDS }: Folding,
): Folds | undefined {
  const pool = inCanonicalOrder([...train, ...validation]);
  const sampled = (examples: StoredExample[]) =>
    stratifiedSample(examples, Math.max(SAMPLE.rows, SAMPLE.rowsOfClass * outputs));
  const learnable = (trained: StoredExample[], others: StoredExample[]): Fold => {
    const labels = new Set(trained.map(({ label }) => label));
    return { trained, heldOut: others.filter(({ label }) => labels.has(label)) };
  };

  const further = groupOf ? pool.map((example) => ({ key: example.key, group: groupOf(example) })) : [];
  const unitOf = unitsOf([...pool, ...further], isOfVersion2);
  // Classes take turns, so that each fold has its share of every one.
  const foldOf = new Map<string, number>();
  const labels = new Map<string, StoredExample[]>();
  for (const example of pool) if (!labels.get(example.label)?.push(example)) labels.set(example.label, [example]);
  for (const [label, examples] of labels) {
    for (const unit of new Random(seed, "folds", label).shuffle(examples.map(unitOf))) {
      if (!foldOf.has(unit)) foldOf.set(unit, foldOf.size % count);
    }
  }
  const sample = sampled(pool);
  const all = Array.from({ length: count }, (_, fold) => {
    const isHeldOut = (example: StoredExample) => foldOf.get(unitOf(example)) === fold;
    return learnable(
      sample.filter((example) => !isHeldOut(example)),
      pool.filter(isHeldOut),
    );
  }).filter(({ heldOut }) => heldOut.length > 0);
  const heldOutIn = (folds: Fold[]) => folds.reduce((sum, { heldOut }) => sum + heldOut.length, 0);
  if (heldOutIn(all) < LEAST_EXAMPLES) return undefined;

  const byValidation = learnable(sampled(train), validation);
  if (byValidation.heldOut.length >= (isCarved ? ENOUGH.carved : ENOUGH.own)) {
    return { all, compared: [byValidation], method: "validation" };
  }
  const compared = all.filter((_, fold) => heldOutIn(all.slice(0, fold)) < ENOUGH.carved);
  return { all, compared, method: "cross-validation" };
}

/** About so many examples, in the classes' proportions, but with a few of even the rarest. They come sorted by class. */
function stratifiedSample(examples: StoredExample[], size: number): StoredExample[] {
  const share = size / examples.length;
  let place = 0;
  return examples.filter(({ label }, at) => {
    place = label === examples[at - 1]?.label ? place + 1 : 0;
    return place < SAMPLE.leastOfClass || Math.floor((place + 1) * share) > Math.floor(place * share);
  });
}
