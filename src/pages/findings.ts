// What deserves attention in the report of any task.
import type { Notice } from "../events.js";
import { isBounded, isLowerBetter, score } from "../figures.js";
import { scoreNotices } from "../runs/score-notices.js";
import type { Finding, ReportedRun, Task } from "../runs/task.js";
import { wilsonInterval } from "../statistics/intervals.js";
import { counted, noticesOf } from "../wording.js";
import type { Headline } from "./headlines.js";

/** In the leading figure, in any other share, and as a factor on an error. */
const OVERFITTING = { leading: 0.1, other: 0.25, factor: 3 };
/** Of a share, and as a share of an error. */
const WIDE_INTERVAL = { share: 0.15, error: 1 };
// These helped whoever watched the command, and say nothing about its result.
const PASSING_NOTICES = new Set([
  "kept-backbone",
  "kept-options",
  "other-splits",
  "unpacked",
  "bucket-retries",
  "download-throttled",
  "featurizing-time",
  "tuning-cost",
  "tuning-verdict",
  "chosen-backbone",
  "waiting-for-workers",
  "redis-budget",
  "cache-unwritable",
]);

/** `own` are the task's. A notice of the run takes the place of a finding with its code. */
export function findingsOf(task: Task, run: ReportedRun, headlines: Headline[], own: Finding[]): Finding[] {
  const found = [...frameFindings(run), ...scoreNotices(task, run.metrics), ...scoreFindings(headlines), ...own];
  const all: Finding[] = [
    ...found.filter(({ code }) => !run.notices.some((notice) => notice.code === code)),
    ...run.notices.filter(({ code }) => !PASSING_NOTICES.has(code)),
  ];
  const rank = ({ code, pictures }: Finding) =>
    /^(target-|no-better|unknown-classes)/.test(code) ? 0 : pictures ? 1 : code.startsWith("try-") ? 3 : 2;
  return all.sort((a, b) => rank(a) - rank(b));
}

function scoreFindings(headlines: Headline[]): Notice[] {
  const { split, examples, figures, interval } = headlines[0]!;
  if (split === "train") return [];
  const trained = headlines.find((headline) => headline.split === "train")?.figures ?? [];
  const overfitted = figures
    .map(({ name, value }) => ({ name, value, before: trained.find((figure) => figure.name === name)?.value ?? NaN }))
    .find(({ name, value, before }, place) => {
      if (isLowerBetter(name))
        return place === 0 && value > OVERFITTING.factor * before && before < (interval?.[0] ?? 0);
      if (!isBounded(name) || (place > 0 && /precision|recall|coverage/.test(name))) return false;
      const [, high] = (place === 0 && interval) || wilsonInterval(value, examples);
      return before - value >= (place === 0 ? OVERFITTING.leading : OVERFITTING.other) && before > high;
    });
  const [{ name, value }, [low, high] = [0, 0]] = [figures[0]!, interval];
  return noticesOf({
    overfitting:
      overfitted &&
      `The model overfits: its ${overfitted.name} is ${score(overfitted.name, overfitted.before)} on the training split, but ${score(overfitted.name, overfitted.value)} on the ${split} split. More examples help most.`,
    "few-held-out":
      high - low > (isBounded(name) ? WIDE_INTERVAL.share : WIDE_INTERVAL.error * value) &&
      `The ${split} split has only ${counted(examples, "example")}, so the true ${name} may be anywhere from ${score(name, low)} to ${score(name, high)}.`,
  });
}

function frameFindings({ record, metrics, data }: ReportedRun): Notice[] {
  const { test, validation } = metrics.splits;
  return noticesOf({
    "nothing-held-out":
      !test &&
      !validation &&
      "Every example was trained on, so these scores say little about new data. Use --test 0.2.",
    "no-test":
      !test &&
      validation &&
      "There is no test split. The validation split chose the model, so its scores are a little high.",
    "fallback-backbone":
      record.backbone?.isFallback &&
      `The backbone is ${record.backbone.name}, because the default could not be fetched.`,
    "skipped-files": data.skipped.length > 0 && `${counted(data.skipped.length, "file was", "files were")} skipped.`,
  });
}
