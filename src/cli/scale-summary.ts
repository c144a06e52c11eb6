import { bytes, duration } from "../figures.js";
import type { ScaleStudy, ScalingLaw } from "../training/scaling/study.js";
import { counted } from "../wording.js";
import { formatTable } from "./text.js";

export function describeStudy(study: ScaleStudy): string {
  const { workers, averagingFrequency, basis, reason } = study.recommendation;
  const frequency = averagingFrequency === null ? "" : ` --averaging-frequency ${averagingFrequency}`;
  const laws = [describeLaw("Amdahl's law", study.amdahl, 2), describeLaw("Universal Scalability Law", study.usl, 3)];
  const advice = `Use ${counted(workers, "worker")} (${basis}): --replicas ${workers}${frequency}\n${reason}`;
  return [speedTable(study), laws.join("\n"), strategyTable(study), advice].filter(Boolean).join("\n\n");
}

function speedTable({ points, projections, source, cores }: ScaleStudy): string {
  const origin = source === "measured" ? "measured" : "your timing";
  const rows = [
    ...points.map(({ workers, speedup, examplesPerSecond, isFitted }) => [
      workers,
      speedup,
      examplesPerSecond === null ? "" : Math.round(examplesPerSecond),
      isFitted ? origin : `${origin}; not fitted, above the ${counted(cores, "core")}`,
    ]),
    ...projections.map(({ workers, speedup }) => [workers, speedup, "", "projected"]),
  ];
  return formatTable({ header: ["workers", "speedup", "rows/s", ""], rows });
}

function describeLaw(name: string, law: ScalingLaw | null, needed: number): string {
  if (!law) return `${name}: not fitted; it needs ${needed} worker counts.`;
  const beta = needed > 2 ? `, β = ${Number(law.beta.toPrecision(2))}` : "";
  const peak = law.peakWorkers === null ? "" : `; it peaks at ${counted(Math.round(law.peakWorkers), "worker")}`;
  return `${name}: γ = ${law.gamma.toFixed(3)}, α = ${Number(law.alpha.toPrecision(2))}${beta}${peak}.`;
}

function strategyTable({ strategies, comparedAt }: ScaleStudy): string {
  if (!comparedAt) return "";
  const { replicas, averagingFrequency, epochs, split } = comparedAt;
  const names = Object.keys(strategies[0]!.scores).slice(0, 2);
  const rows = strategies.map(({ strategy, scores, syncs, bytesExchanged, seconds }) => [
    strategy,
    ...names.map((name) => scores[name]!),
    syncs,
    bytes(bytesExchanged),
    duration(seconds),
  ]);
  const title = `Strategies with ${counted(replicas, "replica")}, frequency ${averagingFrequency} and ${counted(epochs, "epoch")}, on the ${split} split:`;
  return `${title}\n${formatTable({ header: ["strategy", ...names, "syncs", "exchanged", "time"], rows })}`;
}
