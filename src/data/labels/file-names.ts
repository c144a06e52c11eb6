// Labels in file names, such as cat.12.jpg, american_bulldog_7.jpg and Teachable Machine's cat-!-3.jpg.

const NUMBERED = /^(?<label>.*?\p{L}.*?)[ _.(-]*\d+\)?\.\w+$/u;
const TEACHABLE = /^(?<label>.+)-!-/;
// What cameras and scripts call any picture.
const NO_LABEL =
  /^(img|image|dsc[fn]?|pxl|p|pic(ture)?|photo|frame|screenshot|scan|file|sample|mvimg|gopr|dji|train|val|valid|test)(?!\p{L})|\d{4}/iu;
const LEAST_SHARE = 0.9;
const LEAST_PER_LABEL = 3;

export function labelInName(name: string): string | undefined {
  const marked = TEACHABLE.exec(name)?.groups!.label;
  const numbered = NUMBERED.exec(name)?.groups!.label;
  return (marked ?? (numbered && !NO_LABEL.test(numbered) ? numbered : undefined))?.trim().normalize();
}

/** Whether nearly all of the names are a few words with a number after each. */
export function namesHoldLabels(names: readonly string[]): boolean {
  const labels = names.map(labelInName).filter((label) => label !== undefined);
  const { size } = new Set(labels);
  if (names.some((name) => TEACHABLE.test(name))) return true;
  return size >= 2 && labels.length >= LEAST_SHARE * names.length && labels.length >= LEAST_PER_LABEL * size;
}
