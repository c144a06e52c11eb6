// Fails a command whose test scores fall short of what was required.
import { HeadstartError, InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import type { RunMetrics } from "../runs/records.js";
import { readRunRecord, type RunRecord } from "../runs/records.js";
import { failuresOf, requirementsOn } from "../runs/requirements.js";
import type { Decision } from "../statistics/decision.js";
import { type Metrics, type TaskName, taskNamed } from "../tasks/registry.js";
import { quoted } from "../wording.js";

/** A test score fails `require` or `minAccuracy`. The scores were still computed and written. */
export class AccuracyError extends HeadstartError {
  override name = "AccuracyError";
  readonly metrics: Metrics<TaskName>;

  constructor(message: string, metrics: Metrics<TaskName>) {
    super(message);
    this.metrics = metrics;
  }
}

export function gated(
  metrics: RunMetrics,
  gate: { require?: string | string[] | undefined; minAccuracy?: number | undefined },
  folder: string,
  monitor: Monitor,
): RunMetrics {
  const { test } = metrics.splits;
  for (const { field } of requirementsOn(gate.require, test)) {
    const [label, rate] = [test!.decision?.label, (["recall", "precision"] as const).find((name) => name === field)];
    if (label === undefined || !rate || test!.decision![rate] === (test as Partial<Decision>)[rate]) continue;
    const message = `--require tests ${rate}, the mean over the classes. For ${quoted(label)} at its threshold, write decision.${rate}.`;
    monitor.emit({ type: "notice", code: "macro-requirement", message });
  }
  const failures = [
    ...(gate.minAccuracy === undefined ? [] : accuracyFailures(metrics, gate.minAccuracy, folder)),
    ...failuresOf(gate.require, metrics),
  ];
  if (failures.length > 0) throw new AccuracyError(failures.join(" "), metrics as Metrics<TaskName>);
  return metrics;
}

function accuracyFailures(metrics: RunMetrics, least: number, folder: string): string[] {
  const [{ test }, task] = [metrics.splits, taskNamed(metrics.task)];
  if (!test)
    throw new InputError(`The run in ${folder} has no test split for --min-accuracy. Give images or a store to score.`);
  const accuracy = task.accuracy?.(test);
  if (accuracy === undefined)
    throw new InputError(`--task ${task.name} has no accuracy. Use --require in place of --min-accuracy.`);
  const copies = metrics.copies?.test;
  const honest = Math.min(accuracy, copies ? (copies.accuracyWithout ?? 0) : 1);
  if (honest >= least) return [];
  const which = honest < accuracy ? " without the copies of training images" : "";
  const message =
    copies?.without === null
      ? "Every test image is a copy of a training image, so --min-accuracy cannot be met."
      : `The test accuracy${which}, ${honest.toFixed(4)}, is below --min-accuracy ${least}.`;
  return [message];
}

/** A run that is resumed keeps what was required of it, unless that is given anew. */
export async function gatedRun(
  metrics: RunMetrics,
  { require, out }: { require?: string | string[] | undefined; out: string },
  monitor: Monitor,
): Promise<RunMetrics> {
  return gated(metrics, { require: require ?? ((await readRunRecord(out)) as RunRecord).require }, out, monitor);
}
