// How the terminal and the pages write numbers and names.

// Not toLocaleString, whose first call loads locale data for 20 ms.
export const whole = (value: number) => String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ",");

/** Only a share that is really 1 or 0 is written as 100.0% or 0.0%. */
export function percent(share: number): string {
  const rounded = Math.round(share * 1000);
  if (rounded === 1000 && share < 1) return "99.9%";
  return rounded === 0 && share > 0 ? "<0.1%" : `${(rounded / 10).toFixed(1)}%`;
}

/** Three significant digits. */
export function decimal(value: number): string {
  if (Math.abs(value) >= 1e9 || (value !== 0 && Math.abs(value) < 1e-4)) return value.toExponential(2);
  return Math.abs(value) >= 999.5 || value === 0 ? whole(value) : value.toPrecision(3);
}

/** Whether a score of this name is a share, from 0 to 1. */
export const isShare = (name: string) =>
  /accuracy|precision|recall|f1|iou|top-?\d|^map$|false.?alarm|coverage/i.test(name);

/** Whether 1 is its best, though it may not be written as a share. All but R² have 0 as their worst. */
export const isBounded = (name: string) => isShare(name) || /au(ro)?c$|^r[2²]$/i.test(name);

export const leastOf = (name: string) => (/^r[2²]$/i.test(name) ? -Infinity : 0);

export const isLowerBetter = (name: string) => /loss|error|mse|mae|false.?alarm/i.test(name);

/** JSON turns a score that is not finite into null. */
export function score(name: string, value: number | null | undefined): string {
  if (typeof value !== "number") return "–";
  return isShare(name) ? percent(value) : decimal(value);
}

/** "pixelAccuracy" as "Pixel accuracy". */
export function heading(name: string): string {
  if (name === "mAP" || name === "brier") return name === "mAP" ? name : "Brier score";
  const words = name.replace(/(?<=[a-z])([A-Z])(?=[a-z]{2})/g, (letter) => ` ${letter.toLowerCase()}`);
  const spelled = words.replace(/(?<=[a-z])IoU/, " IoU").replace(/^(r?mse|mae|r2)$/, (short) => short.toUpperCase());
  return spelled.charAt(0).toUpperCase() + spelled.slice(1);
}

export function bytes(count: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, count)) / 3));
  return `${Number((count / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function duration(seconds: number): string {
  if (seconds < 0.9995) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 59.5) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  const minutes = Math.floor(Math.round(seconds) / 60);
  if (minutes < 60) return `${minutes} min ${Math.round(seconds) % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

const STAGES = new Map([
  ["download", "Downloading"],
  ["unpack", "Unpacking"],
  ["scan", "Scanning"],
  ["probe", "Trying"],
  ["featurize", "Featurizing"],
  ["views", "Storing maps"],
  ["frozen", "Frozen head"],
  ["tune", "Tuning"],
  ["import", "Importing"],
  ["search", "Searching"],
  ["train", "Training"],
  ["refit", "Refitting"],
  ["bank", "Choosing patches"],
  ["compare", "Comparing"],
  ["folds", "Out of fold"],
  ["plain", "Plain head"],
  ["evaluate", "Scoring"],
  ["predict", "Predicting"],
  ["explain", "Explaining"],
  ["scale", "Timing"],
]);

export const stageName = (stage: string) => STAGES.get(stage) ?? heading(stage);
