import { leastSquares } from "./least-squares.js";
import type { ScalingLaw } from "./study.js";

interface Point {
  workers: number;
  speedup: number;
}

export function speedupAt({ gamma, alpha, beta }: Pick<ScalingLaw, "gamma" | "alpha" | "beta">, workers: number) {
  return (gamma * workers) / (1 + alpha * (workers - 1) + beta * workers * (workers - 1));
}

// n / S is a sum of these terms, with the coefficients 1/γ, α/γ and β/γ.
const TERMS = [() => 1, (n: number) => n - 1, (n: number) => n * (n - 1)];
const ITERATIONS = 100;

/** Amdahl's law, by least squares on the speedups. It needs two worker counts. */
export function fitAmdahl(points: readonly Point[]): ScalingLaw | null {
  return points.length < 2 ? null : bestOf(points, [[0], [0, 1]]);
}

/** Gunther's Universal Scalability Law, by least squares on the speedups. It needs three worker counts. */
export function fitUsl(points: readonly Point[]): ScalingLaw | null {
  return points.length < 3 ? null : bestOf(points, [[0], [0, 1], [0, 2], [0, 1, 2]]);
}

// No coefficient may be negative. So the best fit is the best of those that leave some terms out and come out positive.
function bestOf(points: readonly Point[], choices: number[][]): ScalingLaw {
  const laws = choices.map((terms) => fitTerms(points, terms));
  const allowed = laws.filter(({ gamma, alpha, beta, error }) => gamma > 0 && alpha >= 0 && beta >= 0 && error >= 0);
  return allowed.reduce((best, law) => (law.error < best.error - 1e-9 ? law : best));
}

function fitTerms(points: readonly Point[], terms: number[]): ScalingLaw {
  // Gauss-Newton, starting from the measured speedups themselves.
  let fitted = points.map(({ speedup }) => speedup);
  let law = { gamma: NaN, alpha: NaN, beta: NaN };
  for (let iteration = 0; iteration < ITERATIONS; iteration++) {
    const rows = points.map(({ workers }, i) =>
      terms.map((term) => (TERMS[term]!(workers) * fitted[i]! ** 2) / workers),
    );
    const targets = points.map(({ speedup }, i) => 2 * fitted[i]! - speedup);
    const solution = leastSquares(rows, targets);
    const [base = 0, contention = 0, coherence = 0] = TERMS.map((_, term) => solution[terms.indexOf(term)]);
    law = { gamma: 1 / base, alpha: contention / base, beta: coherence / base };
    fitted = points.map(({ workers }) => speedupAt(law, workers));
  }
  const squares = points.reduce((sum, { speedup }, i) => sum + (speedup - fitted[i]!) ** 2, 0);
  const peakWorkers = law.alpha >= 1 ? 1 : law.beta > 0 ? Math.max(1, Math.sqrt((1 - law.alpha) / law.beta)) : null;
  return { ...law, error: Math.sqrt(squares / points.length), peakWorkers };
}
