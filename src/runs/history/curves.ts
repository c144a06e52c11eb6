import type { LoggedEvent } from "../../events.js";

const MOST_POINTS = 400;
const MOST_REPLICAS = 64;

/** One round, or in a long run several neighbouring ones. */
export interface RoundPoint {
  /** The last of them. */
  round: number;
  epoch: number;
  rounds: number;
  syncs: number;
  /** The mean over all replicas. */
  loss: number;
  /** The means of the first 64 replicas. */
  losses: number[];
  /** The largest. */
  divergence?: number | undefined;
  threshold?: number | undefined;
}

export type ValidationPoint = Omit<LoggedEvent<"validation">, "type" | "time">;

export interface Curves {
  rounds: RoundPoint[];
  validations: ValidationPoint[];
}

/** Keeps a training's curves in a fixed number of points, however long it runs. */
export class CurveRecorder {
  #rounds: RoundPoint[] = [];
  #roundsAPoint = 1;
  #validations: ValidationPoint[] = [];
  #validationStride = 1;
  #validationsSeen = 0;
  // Kept apart, so that thinning never loses them.
  #best: ValidationPoint | undefined;
  #latest: ValidationPoint | undefined;

  addRound({ round, epoch, losses, synced, divergence, threshold }: LoggedEvent<"round">): void {
    const loss = losses.reduce((sum, value) => sum + value, 0) / losses.length;
    const shown = losses.slice(0, MOST_REPLICAS);
    this.#append({ round, epoch, rounds: 1, syncs: Number(synced), loss, losses: shown, divergence, threshold });
    while (this.#rounds.length > MOST_POINTS) {
      this.#roundsAPoint *= 2;
      for (const point of this.#rounds.splice(0)) this.#append(point);
    }
  }

  addValidation({ round, epoch, scores, best }: LoggedEvent<"validation">): void {
    this.#latest = { round, epoch, scores, best };
    if (best) this.#best = this.#latest;
    if (this.#validationsSeen++ % this.#validationStride === 0) this.#validations.push(this.#latest);
    if (this.#validations.length <= MOST_POINTS) return;
    this.#validationStride *= 2;
    this.#validations = this.#validations.filter((_, index) => index % 2 === 0);
  }

  /** Forgets what came after `round`, which a resumed run does again. */
  rewindTo(round: number): void {
    const cut = this.#rounds.find((point) => point.round > round);
    this.#rounds = this.#rounds.filter((point) => point.round <= round);
    const kept = cut ? cut.rounds - (cut.round - round) : 0;
    if (cut && kept > 0) {
      // The point's own rounds are no longer known one by one, so it keeps its share.
      const [share, before] = [kept / cut.rounds, this.#rounds.at(-1)?.epoch ?? 0];
      const epoch = before + (cut.epoch - before) * share;
      this.#rounds.push({ ...cut, round, epoch, rounds: kept, syncs: Math.round(cut.syncs * share) });
    }
    this.#validations = this.#allValidations().filter((point) => point.round <= round);
    this.#best = this.#validations.findLast(({ best }) => best);
    this.#latest = this.#validations.at(-1);
    if (this.#rounds.length === 0) this.#roundsAPoint = this.#validationStride = 1;
  }

  get curves(): Curves {
    const short = (value: number) => Number(value.toPrecision(5));
    const rounds = this.#rounds.map((point) => ({
      ...point,
      loss: short(point.loss),
      losses: point.losses.map(short),
    }));
    return { rounds, validations: this.#allValidations() };
  }

  #allValidations(): ValidationPoint[] {
    const points = new Set([...this.#validations, this.#best, this.#latest]);
    return [...points].filter((point) => point !== undefined).sort((a, b) => a.round - b.round);
  }

  #append(point: RoundPoint): void {
    const last = this.#rounds.at(-1);
    const placeOf = ({ round }: RoundPoint) => Math.floor((round - 1) / this.#roundsAPoint);
    if (!last || placeOf(last) !== placeOf(point)) return void this.#rounds.push(point);
    const rounds = last.rounds + point.rounds;
    const mean = (earlier: number, later: number) => (earlier * last.rounds + later * point.rounds) / rounds;
    this.#rounds[this.#rounds.length - 1] = {
      ...point,
      rounds,
      syncs: last.syncs + point.syncs,
      loss: mean(last.loss, point.loss),
      losses: point.losses.map((loss, replica) => mean(last.losses[replica] ?? loss, loss)),
      divergence: point.divergence === undefined ? last.divergence : Math.max(last.divergence ?? 0, point.divergence),
    };
  }
}
