import type { Constants } from "../../engine/network.js";
import { compressed } from "./series.js";
import { correlation } from "./statistics.js";

/** For each entity, the `count` whose series correlate most with its own, either way: itself first. */
export function entityGraph(rows: readonly Float32Array[], count: number): Constants {
  const series = Array.from(rows[0]!, (_, entity) => Float64Array.from(rows, (row) => compressed(row[entity]!)));
  const strongest = series.map((_, entity) => [{ other: entity, weight: 1 }]);
  const offer = (entity: number, other: number, weight: number) => {
    const edges = strongest[entity]!;
    if (edges.length === count && Math.abs(weight) <= Math.abs(edges.at(-1)!.weight)) return;
    const place = edges.findLastIndex((edge, index) => index === 0 || Math.abs(edge.weight) >= Math.abs(weight)) + 1;
    edges.splice(place, 0, { other, weight });
    if (edges.length > count) edges.pop();
  };
  series.forEach((values, entity) => {
    for (let other = 0; other < entity; other++) {
      const weight = correlation(values, series[other]!);
      offer(entity, other, weight);
      offer(other, entity, weight);
    }
  });
  const edges = strongest.flat();
  return {
    neighbours: Float32Array.from(edges, ({ other }) => other),
    correlations: Float32Array.from(edges, ({ weight }) => weight),
  };
}
