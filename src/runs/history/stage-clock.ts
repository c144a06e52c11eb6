import type { LoggedEvent } from "../../events.js";

const SAMPLE_MS = 1000;
const SAMPLES = 30;

export interface StageStatus extends Omit<LoggedEvent<"progress">, "type" | "time"> {
  /** Over all attempts at the run, without the time between them. */
  seconds: number;
}

/** Times a run's stages from their progress events. */
export class StageClock {
  readonly #stages = new Map<string, StageStatus>();
  #current: StageStatus | undefined;
  #lastTime: number | undefined;
  #recent: { time: number; done: number }[] = [];

  start(time: number): void {
    this.#lastTime = time;
    this.#current = undefined;
  }

  add({ time, stage, done, total, unit, detail }: LoggedEvent<"progress">): void {
    if (stage !== this.#current?.stage || done < this.#current.done) this.#recent = [];
    if (time - (this.#recent.at(-1)?.time ?? -Infinity) >= SAMPLE_MS) this.#recent.push({ time, done });
    if (this.#recent.length > SAMPLES) this.#recent.shift();
    const seconds = (this.#stages.get(stage)?.seconds ?? 0) + Math.max(0, time - (this.#lastTime ?? time)) / 1000;
    this.#stages.set(stage, (this.#current = { stage, done, total, unit, detail, seconds }));
    this.#lastTime = time;
  }

  get stages(): StageStatus[] {
    return [...this.#stages.values()];
  }

  /** The stage in hand, with its pace over the last half minute. */
  get current(): { stage: string; perSecond: number | null; secondsLeft: number | null } | null {
    if (!this.#current) return null;
    const { stage, done, total } = this.#current;
    const first = this.#recent[0]!;
    const seconds = (this.#lastTime! - first.time) / 1000;
    const perSecond = seconds > 0 && done > first.done ? (done - first.done) / seconds : null;
    const secondsLeft = perSecond === null || total === undefined ? null : Math.max(0, total - done) / perSecond;
    return { stage, perSecond, secondsLeft };
  }
}
