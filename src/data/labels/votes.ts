// Several rows for one image, from several people who labelled it.
import { groupBy } from "../../io/group-by.js";
import { meanOf } from "../../statistics/intervals.js";
import type { LabelRow } from "./label-columns.js";

/** A row, and the labels that were read from it. */
export type Ballot = Pick<LabelRow, "annotator" | "unsure" | "values" | "isOfObjects"> & { labels: string[] };

/**
 * Whether an image's rows are votes. A column of annotators says so. So do rows that mostly repeat one label for an
 * image, since a list of an image's labels has each once.
 */
export function areVotes(images: Ballot[][], isOneLabel: boolean): boolean {
  const repeated = images.filter(({ length }) => length > 1);
  if (repeated.length === 0 || repeated[0]![0]!.isOfObjects) return false;
  if (repeated.some((rows) => new Set(rows.map(({ annotator }) => annotator)).size > 1)) return true;
  const agreeing = repeated.filter((rows) => new Set(rows.map(({ labels }) => labels.join())).size < rows.length);
  return isOneLabel && 2 * agreeing.length > images.length;
}

const tally = (votes: string[]) =>
  [...groupBy(votes, (label) => label)].map(([label, { length }]) => ({ label, count: length }));

/** The label with the most votes. Undefined for a tie. */
export function winnerOf(rows: Ballot[]): string | undefined {
  const [first, second] = tally(rows.flatMap(({ labels }) => labels)).sort((a, b) => b.count - a.count);
  return first!.count === second?.count ? undefined : first!.label;
}

/** The labels that most annotators gave, and those on which they are evenly divided. */
export function majorityOf(rows: Ballot[]): { labels: string[]; unsure: string[] } {
  const voters = [...groupBy(rows, ({ annotator }) => annotator).values()];
  const votesOf = (part: (row: Ballot) => string[]) => voters.flatMap((own) => [...new Set(own.flatMap(part))]);
  const [given, doubted] = [votesOf(({ labels }) => labels), votesOf(({ unsure = [] }) => unsure)];
  const lead = (label: string) =>
    2 * given.filter((vote) => vote === label).length + doubted.filter((vote) => vote === label).length - voters.length;
  const named = [...new Set([...given, ...doubted])];
  return { labels: named.filter((label) => lead(label) > 0), unsure: named.filter((label) => lead(label) === 0) };
}

/** Each target's mean. */
export function meansOf(rows: Ballot[]): (number | null)[] {
  return rows[0]!.values!.map((_, target) => {
    const known = rows.flatMap(({ values }) => values![target] ?? []);
    return known.length > 0 ? meanOf(known) : null;
  });
}
