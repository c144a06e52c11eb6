// Which examples a run was trained on, so that `evaluate` never reports them as a test.
import { readFile } from "node:fs/promises";
import type { Split } from "../data/dataset.js";
import { groupsOf } from "../data/splits/groups.js";
import { splitNamed } from "../data/splits/split-names.js";
import { shortKey, type StoredExample } from "../data/store/manifest.js";
import { Store } from "../data/store/store.js";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { whole as wholeNumber } from "../figures.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { linesOf } from "../io/csv.js";
import { join } from "../io/paths.js";
import { sha256 } from "../io/sha256.js";
import { omit, spelledAll } from "../options.js";
import type { ScoredSplit } from "../training/problem.js";
import { counted } from "../wording.js";
import type { OriginalOf } from "./copies-across.js";
import { RUN_FILES } from "./records.js";
import { readPredictions } from "./results.js";
import type { FinishedRun } from "./task.js";

// Not a hexadecimal digit, so that no image has such a key.
const GROUP = "g";
const groupKeysOf = (example: StoredExample) => groupsOf(example).map((name) => GROUP + sha256(name).slice(0, 15));

/** A line for each training example's key, and each group's. That of a held-out near-copy has its original's path after it, as JSON. */
export async function writeTrainingKeys(
  folder: string,
  trained: readonly StoredExample[],
  heldOut: (ScoredSplit | undefined)[],
  originalOf: OriginalOf,
) {
  const copies = heldOut.flatMap((split) => split?.stored?.examples.filter(originalOf) ?? []);
  function* lines() {
    for (const copy of copies) yield `${shortKey(copy)} ${JSON.stringify(originalOf(copy))}`;
    for (const example of trained) yield shortKey(example);
    yield* new Set(trained.flatMap(groupKeysOf));
  }
  await writeFileAtomic(
    join(folder, RUN_FILES.trainingKeys),
    linesOf(lines(), (line) => `${line}\n`),
  );
}

/** What a run knows of an example: whether it was trained on, and else which training example it is a near-copy of. */
interface Acquaintance {
  wasTrained: (example: StoredExample) => boolean;
  originalOf: OriginalOf;
  /** The keys of the groups that it was trained on. */
  groups: string[];
}

export async function readTrainingKeys(run: FinishedRun, root: string | null): Promise<Acquaintance | undefined> {
  const text = await readFile(join(run.model.folder, RUN_FILES.trainingKeys), "utf8").catch(() => undefined);
  if (text === undefined) {
    const wasTrained = await fromPredictions(run, root);
    return wasTrained && { wasTrained, originalOf: () => undefined, groups: [] };
  }
  const originals = new Map(text.split(/\r?\n/).map((line) => [line.slice(0, 16), line.slice(17)]));
  // A store of format version 1 has no `imageKey`.
  const entryOf = (example: StoredExample) =>
    originals.get(shortKey(example)) ?? originals.get(example.key.slice(0, 16));
  const trainingRoot = run.record.data.root;
  return {
    groups: [...originals.keys()].filter((key) => key.startsWith(GROUP)),
    wasTrained: (example) => entryOf(example) === "",
    originalOf(example) {
      const path = JSON.parse(entryOf(example) || '""') as string;
      return path === "" ? undefined : trainingRoot === null ? path : join(trainingRoot, path);
    },
  };
}

interface NewData {
  /** As the user gave them. */
  name: string;
  split: Split | "all" | undefined;
  /** The options that name groups, now and in the training. With any, an example counts as trained on where its group was. */
  grouping: object;
  trainedGrouping: object;
}

/** The examples that a model was not trained on, nor on their groups. */
export function unseenBy(
  known: Acquaintance | undefined,
  examples: StoredExample[],
  data: Omit<NewData, "split">,
  monitor: Monitor,
) {
  const notice = (code: string, message: string) => monitor.emit({ type: "notice", code, message });
  if (!known) {
    notice(
      "training-examples-unknown",
      `The run does not say which examples it was trained on. Any that ${data.name} holds are scored too, and flatter the scores.`,
    );
    return examples;
  }
  const isGrouped = Object.keys(data.grouping).length > 0;
  const missing = spelledAll(omit(data.grouping, data.trainedGrouping));
  if (missing) {
    notice(
      "groups-not-named",
      `The model was trained with ${missing}. Without that here, new images of the groups that it knows are scored too, and flatter the scores.`,
    );
  } else if (isGrouped && known.groups.length === 0) {
    notice(
      "training-groups-unknown",
      "The run has no record of groups, so only those are left out that hold one of its training images here. Others that it was trained on would flatter the scores.",
    );
  }
  const groups = new Set(isGrouped ? [...known.groups, ...examples.filter(known.wasTrained).flatMap(groupKeysOf)] : []);
  // The new data may have the same folders inside one that names its split.
  const unwrapped = (example: StoredExample) => ({
    ...example,
    pathGroup: example.pathGroup?.replace(/^[^/]+\//, (top) => (splitNamed(top.slice(0, -1)) ? "" : top)),
  });
  const isOfGroup = (example: StoredExample) =>
    groups.size > 0 && [example, unwrapped(example)].flatMap(groupKeysOf).some((key) => groups.has(key));
  return examples.filter((example) => !known.wasTrained(example) && !isOfGroup(example));
}

/** The split without the model's training examples, unless the user has asked for those. */
export function withoutTraining(whole: ScoredSplit, known: Acquaintance | undefined, data: NewData, monitor: Monitor) {
  const notice = (code: string, message: string) => monitor.emit({ type: "notice", code, message });
  const [{ stored }, isGrouped] = [whole, Object.keys(data.grouping).length > 0];
  if (!stored) return { split: whole, leftOut: 0 };
  const fresh = unseenBy(known, stored.examples, data, monitor);
  const leftOut = stored.examples.length - fresh.length;
  if (leftOut === 0) return { split: whole, leftOut };
  const orGroup = isGrouped ? ", or on their groups" : "";
  if (data.split === "train" || data.split === "all") {
    notice(
      "training-examples-scored",
      `The model was trained on ${counted(leftOut, "example")} of the ${counted(stored.examples.length, "that is", "that are")} scored${orGroup}, so these scores say little about new data.`,
    );
    return { split: whole, leftOut: 0 };
  }
  if (fresh.length === 0) {
    throw new InputError(
      `The model was trained on every example in ${data.name}${orGroup}, so none is a test. Give new data, or --split all to score them anyway.`,
    );
  }
  notice(
    "training-examples-left-out",
    `Left out ${counted(leftOut, "example")} that the model was trained on${isGrouped ? " or knows the group of" : ""}, and scored the other ${wholeNumber(fresh.length)}. Add --split all to score everything.`,
  );
  return { split: stored.subset(fresh), leftOut };
}

/** Runs of format version 1 list only the paths. Their store has the contents, if it is still there. `root` is set for a folder of images. */
async function fromPredictions({ model: { folder }, record }: FinishedRun, root: string | null) {
  const paths = new Set<string>();
  await readPredictions(folder, ([path, split]) => split === "train" && paths.add(path!)).catch(() => undefined);
  if (paths.size === 0) return undefined;
  const hasPath = ({ path }: StoredExample) => paths.has(path);
  for (const place of [join(folder, RUN_FILES.features), record.data.store]) {
    const store = await Store.open(place).catch(() => undefined);
    if (store?.fingerprint !== record.data.fingerprint) continue;
    const keys = new Set(store.examples.filter(hasPath).map(({ key }) => key));
    return ({ key }: StoredExample) => keys.has(key);
  }
  return root !== null && root === record.data.root ? hasPath : undefined;
}
