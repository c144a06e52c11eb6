// How well a score puts the positive examples first. An example is _flagged_ where its score reaches a threshold.

/** At each distinct score, the highest first: how many examples reach it, and how many of those are positive. */
export interface Ranking {
  thresholds: number[];
  flagged: number[];
  caught: number[];
  positives: number;
  examples: number;
}

export function rankingOf(
  examples: number,
  scoreOf: (row: number) => number,
  isPositive: (row: number) => boolean,
): Ranking {
  const scores = new Float32Array(examples);
  let positives = 0;
  for (let row = 0, last = examples; row < examples; row++)
    scores[isPositive(row) ? positives++ : --last] = scoreOf(row) || 0;
  const [own, others] = [scores.subarray(0, positives).sort(), scores.subarray(positives).sort()];
  const ranking: Ranking = { thresholds: [], flagged: [], caught: [], positives, examples };
  for (let left = own.length, rest = others.length; left + rest > 0;) {
    const threshold = Math.max(own[left - 1] ?? -Infinity, others[rest - 1] ?? -Infinity);
    while (own[left - 1] === threshold) left--;
    while (others[rest - 1] === threshold) rest--;
    ranking.thresholds.push(threshold);
    ranking.flagged.push(examples - left - rest);
    ranking.caught.push(positives - left);
  }
  return ranking;
}

/** The area under the ROC curve. Null without examples of both kinds. */
export function aucOf({ flagged, caught, positives, examples }: Ranking): number | null {
  if (positives === 0 || positives === examples) return null;
  const area = caught.reduce((sum, now, at) => {
    const before = caught[at - 1] ?? 0;
    return sum + ((flagged[at]! - (flagged[at - 1] ?? 0) - now + before) * (now + before)) / 2;
  }, 0);
  return area / positives / (examples - positives);
}

/** 0 without positives, as in scikit-learn. */
export function averagePrecisionOf({ flagged, caught, positives }: Ranking): number {
  return (
    caught.reduce((sum, now, at) => sum + ((now - (caught[at - 1] ?? 0)) * now) / flagged[at]!, 0) / (positives || 1)
  );
}

/** Sorts once, and then gives the ranking in which each example counts so many times. */
export function resampledRanking(scores: ArrayLike<number>, isPositive: (row: number) => boolean) {
  const order = Uint32Array.from({ length: scores.length }, (_, row) => row).sort((a, b) => scores[b]! - scores[a]!);
  const truth = Uint8Array.from(order, (row) => Number(isPositive(row)));
  return (counts: Uint32Array): Ranking => {
    const ranking: Ranking = { thresholds: [], flagged: [], caught: [], positives: 0, examples: 0 };
    order.forEach((row, at) => {
      if (counts[row] === 0) return;
      const place = ranking.thresholds.length - Number(ranking.thresholds.at(-1) === scores[row]);
      ranking.thresholds[place] = scores[row]!;
      ranking.flagged[place] = ranking.examples += counts[row]!;
      ranking.caught[place] = ranking.positives += truth[at]! * counts[row]!;
    });
    return ranking;
  };
}

export const MOST_CURVES = 300;
const POINTS = { inAll: 12_000, most: 1000 };

/** Few enough points for one of so many curves on a page, spread over the positives and the others. That of `own` stays. */
export function thinned(ranking: Ranking, curves: number, own = 0.5): Ranking {
  const most = Math.min(POINTS.most, POINTS.inAll / Math.min(curves, MOST_CURVES));
  const { thresholds, flagged, caught, positives, examples } = ranking;
  if (thresholds.length <= most) return ranking;
  // The first false alarms move the precision most, so the others are spaced by their root.
  const stepAt = (at: number) =>
    Math.floor(
      (most / 2) *
        (caught[at]! / (positives || 1) + Math.cbrt((flagged[at]! - caught[at]!) / (examples - positives || 1))),
    );
  const isKept = (_: number, at: number) =>
    at === 0 || (thresholds[at]! >= own && !(thresholds[at + 1]! >= own)) || stepAt(at) > stepAt(at - 1);
  return {
    ...ranking,
    thresholds: thresholds.filter(isKept),
    flagged: flagged.filter(isKept),
    caught: caught.filter(isKept),
  };
}
