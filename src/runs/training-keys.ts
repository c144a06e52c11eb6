// Which examples a run was trained on, so that `evaluate` never reports them as a test.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Split } from "../data/dataset.js";
import type { StoredExample } from "../data/store/manifest.js";
import { Store } from "../data/store/store.js";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { whole as wholeNumber } from "../figures.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { linesOf } from "../io/csv.js";
import type { ScoredSplit } from "../training/problem.js";
import { counted } from "../wording.js";
import type { FinishedRun } from "./finished-run.js";
import { readPredictions } from "./predictions.js";
import { RUN_FILES } from "./records.js";

const shortKey = ({ key }: StoredExample) => key.slice(0, 16);

export function writeTrainingKeys(folder: string, examples: readonly StoredExample[]): Promise<void> {
  return writeFileAtomic(
    join(folder, RUN_FILES.trainingKeys),
    linesOf(examples, (example) => `${shortKey(example)}\n`),
  );
}

interface NewData {
  /** As the user gave them. */
  name: string;
  split: Split | "all" | undefined;
  /** Set where the data is a folder of images, and no store. */
  root: string | null;
}

/** The split without the model's training examples, unless the user has asked for those. */
export async function withoutTraining(whole: ScoredSplit, run: FinishedRun, data: NewData, monitor: Monitor) {
  const notice = (code: string, message: string) => monitor.emit({ type: "notice", code, message });
  const { stored } = whole;
  const wasTrained = stored && (await trainingTest(run, data.root));
  if (stored && !wasTrained) {
    notice(
      "training-examples-unknown",
      `${run.model.folder} does not say which examples it was trained on. Any that ${data.name} holds are scored too, and flatter the scores.`,
    );
  }
  if (!stored || !wasTrained) return { split: whole, leftOut: 0 };
  const fresh = stored.examples.filter((example) => !wasTrained(example));
  const leftOut = stored.examples.length - fresh.length;
  if (leftOut === 0) return { split: whole, leftOut };
  if (data.split === "train" || data.split === "all") {
    notice(
      "training-examples-scored",
      `The model was trained on ${counted(leftOut, "example")} of the ${counted(stored.examples.length, "that is", "that are")} scored, so these scores say little about new data.`,
    );
    return { split: whole, leftOut: 0 };
  }
  if (fresh.length === 0) {
    throw new InputError(
      `The model was trained on every example in ${data.name}, so none is a test. Give new data, or --split all to score them anyway.`,
    );
  }
  notice(
    "training-examples-left-out",
    `Left out ${counted(leftOut, "example")} that the model was trained on, and scored the other ${wholeNumber(fresh.length)}. Add --split all to score everything.`,
  );
  return { split: stored.subset(fresh), leftOut };
}

/** Runs of format version 1 list only the paths. Their store has the contents, if it is still there. */
async function trainingTest({ model: { folder }, record }: FinishedRun, root: string | null) {
  const among = (keys: Set<string>) => (example: StoredExample) => keys.has(shortKey(example));
  const listed = await readFile(join(folder, RUN_FILES.trainingKeys), "latin1").catch(() => undefined);
  if (listed !== undefined) return among(new Set(listed.split(/\s+/)));
  const paths = new Set<string>();
  await readPredictions(folder, ([path, split]) => split === "train" && paths.add(path!)).catch(() => undefined);
  if (paths.size === 0) return undefined;
  const hasPath = ({ path }: StoredExample) => paths.has(path);
  for (const place of [join(folder, RUN_FILES.features), record.data.store]) {
    const store = await Store.open(place).catch(() => undefined);
    if (store?.fingerprint === record.data.fingerprint)
      return among(new Set(store.examples.filter(hasPath).map(shortKey)));
  }
  return root !== null && root === record.data.root ? hasPath : undefined;
}
