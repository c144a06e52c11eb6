// Whether two pictures show the same detail once one is laid over the other. No backbone has a say in this.
import { decodeImage } from "../images/decode.js";

const SIDE = 48;
/** Box radii in pixels. Finer detail is lost to a slight misfit, and coarser shading is common to all sunsets. */
const BAND = { fine: 1, coarse: 2 };
/** Faint detail is raised towards strong, or one horizon would make two seas alike. The floor is a share of the mean. */
const CONTRAST = { radius: 3, floor: 0.2 };
/** The points that are compared: so many a side, over this share of the picture. */
const GRID = { points: 20, span: 0.8 };
const LEAST_OVERLAP = 0.7;
const REFINED = 3;

/** A thumbnail's luma without its noise and its shading. */
export type Detail = Float32Array;

/** Takes (x, y) to (ax + by + c, dx + ey + f), where a picture spans -0.5 to 0.5. */
type Placing = [a: number, b: number, c: number, d: number, e: number, f: number];

export async function detailOf(file: Uint8Array, whiteLevel?: number): Promise<Detail> {
  const rgb = await decodeImage(file, { width: SIDE, height: SIDE }, whiteLevel);
  const luma = new Float32Array(SIDE * SIDE).map((_, at) => 3 * rgb[3 * at]! + 6 * rgb[3 * at + 1]! + rgb[3 * at + 2]!);
  const coarse = blurred(luma, BAND.coarse);
  const band = blurred(luma, BAND.fine).map((value, at) => value - coarse[at]!);
  const contrast = blurred(band.map(Math.abs), CONTRAST.radius);
  const floor = (CONTRAST.floor * contrast.reduce((sum, value) => sum + value)) / contrast.length;
  return band.map((value, at) => value / (contrast[at]! + floor) || 0);
}

/** Each pass averages along the rows and transposes. */
function blurred(picture: Float32Array, radius: number): Float32Array {
  const pass = (from: Float32Array) => {
    const to = new Float32Array(from.length);
    for (let row = 0; row < SIDE; row++) {
      for (let centre = 0; centre < SIDE; centre++) {
        let sum = 0;
        for (let x = centre - radius; x <= centre + radius; x++)
          sum += from[SIDE * row + Math.max(0, Math.min(SIDE - 1, x))]!;
        to[SIDE * centre + row] = sum / (2 * radius + 1);
      }
    }
    return to;
  };
  return pass(pass(picture));
}

function startsOf(degrees: number[], zooms: number[], shifts: number[]): Placing[] {
  return degrees.flatMap((angle) =>
    zooms.flatMap((zoom) => {
      const [cos, sin] = [zoom * Math.cos((angle * Math.PI) / 180), zoom * Math.sin((angle * Math.PI) / 180)];
      return [1, -1].flatMap((mirror) =>
        shifts.flatMap((x) => shifts.map((y): Placing => [mirror * cos, -sin, x, mirror * sin, cos, y])),
      );
    }),
  );
}

const AS_IT_IS: Placing = [1, 0, 0, 0, 1, 0];
const MOVED = startsOf([0], [1, 0.85, 1.18], [0, -0.07, 0.07, -0.14, 0.14]);
const TURNS = Array.from({ length: 23 }, (_, turn) => 15 * (turn + 1));
const SEARCHES = { moved: MOVED, turned: [...MOVED, ...startsOf(TURNS, [1], [0, -0.06, 0.06])] };

/** The correlation of two pictures as they lie. */
export const plainLikeness = (one: Detail, other: Detail) => correlationWith(one, other)(AS_IT_IS);

/** The best correlation that is found by shifting, zooming and mirroring one picture, and perhaps by turning it. */
export function likeness(one: Detail, other: Detail, search: keyof typeof SEARCHES): number {
  const scoreOf = correlationWith(one, other);
  const starts = SEARCHES[search].map((placing) => ({ placing, score: scoreOf(placing) }));
  const refined = ({ placing, score }: (typeof starts)[number]) => {
    for (let step = 0.04, moves = 0; step >= 0.01 && moves < 12; moves++) {
      const before = score;
      for (let move = 0; move < 12; move++) {
        // The grid's points lie within 0.4 of the centre, so a shift moves them further than the other terms do.
        const [term, signed] = [move >> 1, move & 1 ? step : -step];
        const moved = placing.with(term, placing[term]! + (term % 3 === 2 ? signed / 2 : signed)) as Placing;
        const next = scoreOf(moved);
        if (next > score) [placing, score] = [moved, next];
      }
      if (score === before) step /= 2;
    }
    return score;
  };
  return Math.max(
    ...starts
      .sort((a, b) => b.score - a.score)
      .slice(0, REFINED)
      .map(refined),
  );
}

const POINTS = Float64Array.from({ length: GRID.points }, (_, at) => GRID.span * (at / (GRID.points - 1) - 0.5));

function correlationWith(one: Detail, other: Detail): (placing: Placing) => number {
  const fixed = Float64Array.from({ length: GRID.points ** 2 }, (_, at) =>
    valueAt(one, POINTS[at % GRID.points]!, POINTS[Math.floor(at / GRID.points)]!),
  );
  return ([a, b, c, d, e, f]) => {
    let count = 0;
    let products = 0;
    let ownSquares = 0;
    let otherSquares = 0;
    for (let row = 0, at = 0; row < GRID.points; row++) {
      for (let column = 0; column < GRID.points; column++, at++) {
        const x = a * POINTS[column]! + b * POINTS[row]! + c;
        const y = d * POINTS[column]! + e * POINTS[row]! + f;
        if (Math.abs(x) >= 0.5 || Math.abs(y) >= 0.5) continue;
        const value = valueAt(other, x, y);
        count++;
        products += value * fixed[at]!;
        ownSquares += fixed[at]! * fixed[at]!;
        otherSquares += value * value;
      }
    }
    return (count >= LEAST_OVERLAP * fixed.length && products / Math.sqrt(ownSquares * otherSquares)) || 0;
  };
}

function valueAt(picture: Detail, x: number, y: number): number {
  const across = (x + 0.5) * (SIDE - 1);
  const down = (y + 0.5) * (SIDE - 1);
  const at = SIDE * (down | 0) + (across | 0);
  const right = across - (across | 0);
  const upper = picture[at]! + right * (picture[at + 1]! - picture[at]!);
  const lower = picture[at + SIDE]! + right * (picture[at + SIDE + 1]! - picture[at + SIDE]!);
  return upper + (down - (down | 0)) * (lower - upper);
}
