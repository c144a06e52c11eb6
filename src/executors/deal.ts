/**
 * Deals places 0 up to `count` to hands with so many threads each, and gives each place's hand. A hand gets aligned runs
 * whose lengths are powers of two, as few as can be: replicas are averaged along a binary tree, and such a run is a
 * whole branch of it. A run goes where its hand had most places `before`, so that few rows travel again.
 */
export function deal(count: number, threads: readonly number[], before: readonly number[] = []): number[] {
  const shares = sharesOf(count, threads);
  const hands = new Array<number>(count).fill(-1);
  // Longer runs first, so that an aligned gap is always left for the next.
  for (let length = 2 ** Math.floor(Math.log2(count)); length >= 1; length /= 2) {
    const due = new Set([...shares.keys()].filter((hand) => shares[hand]! & length));
    const gaps = Array.from({ length: Math.floor(count / length) }, (_, index) => index * length);
    const claims = gaps.flatMap((start) => {
      const held = before.slice(start, start + length);
      return [...new Set(held)].map((hand) => ({ start, hand, kept: held.filter((other) => other === hand).length }));
    });
    const give = (start: number, hand: number) =>
      hands[start]! < 0 && due.delete(hand) && hands.fill(hand, start, start + length);
    for (const { start, hand } of claims.sort((a, b) => b.kept - a.kept)) give(start, hand);
    for (const hand of due)
      give(
        gaps.find((start) => hands[start]! < 0)!,
        hand,
      );
  }
  return hands;
}

/** The busiest thread has as few places as it can, and beyond that the hands are loaded alike. */
function sharesOf(count: number, threads: readonly number[]): number[] {
  const shares = threads.map(() => 0);
  const cost = (hand: number) => {
    const load = shares[hand]! / threads[hand]!;
    return Math.floor(load) * count + load;
  };
  for (let place = 0; place < count; place++) {
    shares[shares.reduce((best, _, hand) => (cost(hand) < cost(best) ? hand : best), 0)]!++;
  }
  return shares;
}
