import { counted } from "../../wording.js";
import { fitAmdahl, fitUsl, speedupAt } from "./laws.js";
import type { ScalePoint, ScaleStudy, ScalingLaw } from "./study.js";

// More workers must give this much more speed to be worth recommending.
const WORTHWHILE_GAIN = 1.1;
// A doubling beyond the measurements is recommended only where the law promises this much.
const WORTHWHILE_DOUBLING = 1.6;
const PROJECTED_MULTIPLES = [2, 4, 8];
// The share of a round that a sync may take at the recommended frequency.
const SYNC_SHARE = 0.1;

type Advice = Pick<ScaleStudy, "amdahl" | "usl" | "projections"> & {
  recommendation: Omit<ScaleStudy["recommendation"], "averagingFrequency">;
};

/** Fits the laws and picks a worker count. `canGrow` says whether more workers than were measured can be had. */
export function advise(points: readonly ScalePoint[], canGrow: boolean): Advice {
  const fitted = points.filter(({ isFitted }) => isFitted);
  const [amdahl, usl] = [fitAmdahl(fitted), fitUsl(fitted)];
  const law = usl ?? amdahl;
  const most = fitted.at(-1)!.workers;
  const projections = law
    ? PROJECTED_MULTIPLES.map((times) => ({ workers: times * most, speedup: speedupAt(law, times * most) }))
    : [];
  return { amdahl, usl, projections, recommendation: recommend(fitted, canGrow ? usl : null) };
}

function recommend(points: readonly ScalePoint[], law: ScalingLaw | null): Advice["recommendation"] {
  const fastest = Math.max(...points.map(({ speedup }) => speedup));
  const { workers, speedup } = points.find((point) => point.speedup * WORTHWHILE_GAIN >= fastest)!;
  const most = points.at(-1)!.workers;
  const times = (value: number) => `${value.toFixed(2)}×`;
  if (law && speedupAt(law, 2 * most) >= WORTHWHILE_DOUBLING * fastest) {
    const reason = `The speed was still rising at ${most} workers (${times(fastest)}), and the law projects ${times(speedupAt(law, 2 * most))} at ${2 * most}. Measure there before going further.`;
    return { workers: 2 * most, basis: "projected", reason };
  }
  const limit = workers === most ? "That is the most that could be measured." : "More workers added less than 10%.";
  return {
    workers,
    basis: "measured",
    reason: `${counted(workers, "worker")} reached ${times(speedup)} the speed of one. ${limit}`,
  };
}

/** The fewest steps in a round at which syncing takes a small share of the time; at most one epoch. */
export function adviseFrequency(cost: { stepSeconds: number; syncSeconds: number }, stepsPerEpoch: number): number {
  const steps = Math.ceil((cost.syncSeconds * (1 - SYNC_SHARE)) / (SYNC_SHARE * cost.stepSeconds));
  return Math.max(1, Math.min(stepsPerEpoch, steps));
}

/** 1, 2, 3, 4, 6, 8, 12, ... and `most` itself. */
export function countsUpTo(most: number): number[] {
  const counts = [];
  for (let power = 1; power < most; power *= 2) counts.push(power, power * 1.5);
  return [...counts.filter((count) => Number.isInteger(count) && count < most), most];
}
