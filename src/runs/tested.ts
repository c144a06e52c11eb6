// What a run's own files say of its test, so that runs can be paired without scoring anything again.
import { join } from "node:path";
import { groupedByPath, unitsOf } from "../data/splits/groups.js";
import { EXAMPLES_FILE, shortKey, type StoredExample } from "../data/store/manifest.js";
import { readExamples } from "../data/store/store.js";
import type { Tested } from "./paired.js";
import { RUN_FILES, type RunMetrics, type RunRecord } from "./records.js";
import { linesBySplit } from "./results.js";
import type { Evidence, Task } from "./task.js";

/** An example goes by its content and its label, or else by its path below `root`. */
export function testedOn(evidence: Evidence, stored: StoredExample[], root: string): Tested {
  const [byPath, unitOf] = [new Map(stored.map((example) => [example.path, example])), unitsOf(stored)];
  const own = evidence.examples.map(({ path, truth, unit }) => {
    const example = byPath.get(path);
    return {
      name: `${example ? shortKey(example) : `${root}/${path}`} ${example?.imageKey ? example.key : truth}`,
      unit: unit ?? (example ? unitOf(example) : path),
    };
  });
  return { evidence, names: own.map(({ name }) => name), units: own.map(({ unit }) => unit) };
}

export async function readTested(
  folder: string,
  task: Task,
  { data, options }: RunRecord,
  { classes, splits }: RunMetrics,
) {
  const lines = (await linesBySplit(folder, ["test"])).get("test")!;
  // Older lines may say no more than which examples were tested.
  const evidence = task.evidence?.(lines, classes, splits.test?.decision?.label) ?? {
    figure: "",
    examples: lines.map(([path = ""]) => ({ path, truth: "", answer: "", merit: 0 })),
    score: () => NaN,
  };
  const examplesIn = (store: string) => readExamples(join(store, EXAMPLES_FILE));
  const stored = await examplesIn(join(folder, RUN_FILES.features))
    .catch(() => examplesIn(data.store))
    .catch(() => []);
  const root = task.readsTables ? "" : (data.root ?? data.store);
  return testedOn(evidence, groupedByPath(stored, options.groupBy as string | undefined), root);
}
