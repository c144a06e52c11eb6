import type { LoggedEvent, Notice } from "../../events.js";
import { CurveRecorder, type Curves } from "./curves.js";
import { StageClock, type StageStatus } from "./stage-clock.js";
import { WorkerRoll, type WorkerStatus } from "./worker-roll.js";

const MOST_KEPT = 100;
const LONGEST_TEXT = 2000;

export interface Incident {
  time: number;
  kind: "started" | "resumed" | "joined" | "left" | "lost" | "retry" | "finished" | "interrupted" | "failed";
  text: string;
}

/** What an event log says of a run. Its size does not grow with the log's. */
export interface HistorySummary {
  /** Of the latest attempt; null while it has not ended. */
  end: { status: LoggedEvent<"end">["status"]; message?: string | undefined } | null;
  /** Milliseconds since 1970. */
  updatedAt: number | null;
  /** Over all attempts, without the time between them. */
  seconds: number;
  stages: StageStatus[];
  current: StageClock["current"];
  plan: { rounds: number; epochs: number; replicas: number; strategy: string } | null;
  /** The last round, with the loss of every replica. */
  latest: Omit<LoggedEvent<"round">, "type" | "time" | "synced"> | null;
  syncs: number;
  curves: Curves;
  workers: WorkerStatus[];
  counts: { joined: number; lost: number; retries: number; resumes: number };
  /** The last 100, oldest first. */
  incidents: Incident[];
  notices: Notice[];
}

/** Folds the events of a log into a summary. */
export class RunHistory {
  readonly #curves = new CurveRecorder();
  readonly #clock = new StageClock();
  readonly #counts = { joined: 0, lost: 0, retries: 0, resumes: 0 };
  readonly #incidents: Incident[] = [];
  readonly #notices = new Map<string, Notice>();
  #roll = new WorkerRoll();
  #state: Pick<HistorySummary, "end" | "plan" | "latest"> = { end: null, plan: null, latest: null };
  #updatedAt: number | null = null;
  #milliseconds = 0;

  add(event: LoggedEvent): void {
    const { time } = event;
    if (event.type !== "start") this.#milliseconds += Math.max(0, time - (this.#updatedAt ?? time));
    this.#updatedAt = time;
    switch (event.type) {
      case "start":
        this.#state.end = null;
        this.#roll = new WorkerRoll();
        this.#clock.start(time);
        if (event.resumed) this.#counts.resumes++;
        return this.#note(time, event.resumed ? "resumed" : "started", `headstart ${event.command}`);
      case "end":
        this.#state.end = { status: event.status, message: event.message };
        return this.#note(time, event.status, event.message ?? "");
      case "progress":
        return this.#clock.add(event);
      case "notice":
        if (this.#notices.size < MOST_KEPT)
          this.#notices.set(event.message, { code: event.code, message: event.message });
        return;
      case "plan": {
        const { round, rounds, epochs, replicas, strategy } = event;
        this.#state.plan = { rounds, epochs, replicas, strategy };
        if (this.#state.latest?.round !== round) this.#state.latest = null;
        return this.#curves.rewindTo(round);
      }
      case "round": {
        const { round, epoch, examples, losses, divergence, threshold } = event;
        this.#state.latest = { round, epoch, examples, losses, divergence, threshold };
        return this.#curves.addRound(event);
      }
      case "validation":
        return this.#curves.addValidation(event);
      case "worker":
        if (event.state === "joined" || event.state === "lost") this.#counts[event.state]++;
        if (event.state !== "alive") this.#note(time, event.state, event.worker);
        return this.#roll.add(event);
      case "retry":
        this.#counts.retries++;
        this.#roll.countRetry(event.worker);
        return this.#note(time, "retry", `${event.job} on ${event.worker}: ${event.reason}`);
    }
  }

  summary(): HistorySummary {
    const { curves } = this.#curves;
    return {
      ...this.#state,
      updatedAt: this.#updatedAt,
      seconds: this.#milliseconds / 1000,
      stages: this.#clock.stages,
      current: this.#state.end ? null : this.#clock.current,
      syncs: curves.rounds.reduce((sum, { syncs }) => sum + syncs, 0),
      curves,
      workers: this.#roll.workers,
      counts: { ...this.#counts },
      incidents: [...this.#incidents],
      notices: [...this.#notices.values()],
    };
  }

  #note(time: number, kind: Incident["kind"], text: string): void {
    if (this.#incidents.push({ time, kind, text: text.slice(0, LONGEST_TEXT) }) > MOST_KEPT) this.#incidents.shift();
  }
}
