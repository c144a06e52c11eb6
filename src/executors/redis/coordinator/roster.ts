import type { Monitor } from "../../../events.js";
import { workerCommand } from "../address.js";
import { parseMessage, PROTOCOL_VERSION, workerIdentity, workerPresence, type WorkerPresence } from "../protocol.js";
import { removeUnusedQueue } from "../queue-upkeep.js";
import type { AwakeClock } from "../timing.js";
import { RemoteWorker } from "./remote-worker.js";
import { WorkerLink, type LinkHost } from "./worker-link.js";

const REPORT_INTERVAL_MS = 2000;

export interface RosterHost extends LinkHost {
  monitor: Monitor;
  clock: AwakeClock;
  /** The workers that take new jobs have changed. */
  onChange(workers: RemoteWorker[]): void;
}

/** The workers of a run: who has joined, who has gone, and a live link to each. */
export class Roster {
  readonly #host: RosterHost;
  readonly #workers = new Map<string, RemoteWorker>();
  readonly #links = new Map<number, WorkerLink>();
  /** Since when each worker has claimed to be idle while the run waits for it. */
  readonly #silences = new WeakMap<WorkerLink, { since: number; heard: number }>();
  readonly #noticed = new Set<string>();
  /** After a fault in Redis, workers get until then to announce themselves again. */
  #graceEnds = 0;
  #lastReport = 0;

  constructor(host: RosterHost) {
    this.#host = host;
  }

  link(number: number): WorkerLink | undefined {
    return this.#links.get(number);
  }

  /** Takes the presence of every live worker. */
  update(texts: string[]): void {
    const now = this.#host.clock.now();
    const present = new Map(texts.flatMap((text) => this.#admit(text) ?? []).map((worker) => [worker.id, worker]));
    for (const presence of present.values()) this.#see(presence, now);
    for (const [id, worker] of this.#workers) if (!present.has(id) && now >= this.#graceEnds) this.#remove(worker);
    if (this.#available.length === 0) {
      const command = workerCommand(this.#host.membership.address);
      this.#noticeOnce("waiting-for-workers", `Waiting for workers. Start one on any machine with: ${command}`);
    } else this.#noticed.delete("waiting-for-workers");
    if (now - this.#lastReport < REPORT_INTERVAL_MS) return;
    this.#lastReport = now;
    for (const worker of this.#workers.values()) this.#report(worker, "alive");
  }

  markDraining(id: string): void {
    const worker = this.#workers.get(id);
    if (!worker || worker.isDraining) return;
    worker.isDraining = true;
    this.#host.onChange(this.#available);
  }

  /** Sends all unfinished jobs again. Slots stay, because the workers' threads may well have kept their state. */
  relinkAll(reason: string): void {
    this.#graceEnds = this.#host.clock.now() + this.#host.membership.timing.lost;
    for (const { link } of this.#workers.values()) this.relink(link, reason);
  }

  relink(link: WorkerLink, reason: string): void {
    const worker = this.#workers.get(link.worker.id);
    if (worker?.link !== link) return;
    this.#unlink(link, reason);
    worker.link = this.#openLink(worker.presence);
  }

  close(): void {
    for (const worker of this.#workers.values()) {
      worker.link.close("the run has ended", true);
      removeUnusedQueue(this.#host.membership, worker.presence.id).catch(() => undefined);
      this.#report(worker, "left");
    }
    this.#workers.clear();
  }

  get #available(): RemoteWorker[] {
    return [...this.#workers.values()].filter(({ isDraining }) => !isDraining);
  }

  #admit(text: string): WorkerPresence | undefined {
    const presence = parseMessage(workerPresence, text);
    if (presence?.protocol === PROTOCOL_VERSION) {
      const { id } = this.#host.membership.self;
      return (presence.onlyRun ?? id) === id ? presence : undefined;
    }
    const other = parseMessage(workerIdentity, text);
    if (other) {
      const message = `Refused worker ${other.name}: it speaks protocol ${other.protocol}, and this command ${PROTOCOL_VERSION}. Install the same version of Headstart on both machines.`;
      this.#noticeOnce("worker-refused", message, other.id);
    }
    return undefined;
  }

  #see(presence: WorkerPresence, now: number): void {
    const worker = this.#workers.get(presence.id);
    if (!worker) return presence.draining ? undefined : this.#add(presence);
    worker.presence = presence;
    if (presence.draining) this.markDraining(presence.id);
    if (presence.epoch !== worker.link.worker.epoch) this.relink(worker.link, "its connection was interrupted");
    else if (this.#hasMissedJob(worker, now)) this.relink(worker.link, "the job never reached it");
  }

  /** The last resort against a job that vanished without a trace, as from a server that evicts keys. */
  #hasMissedJob({ link, presence }: RemoteWorker, now: number): boolean {
    const silence = this.#silences.get(link);
    const isSuspect = link.isWaiting && presence.load.every((jobs) => jobs === 0);
    if (!isSuspect) this.#silences.delete(link);
    else if (silence?.heard !== link.heard) this.#silences.set(link, { since: now, heard: link.heard });
    else return now - silence.since > 2 * this.#host.membership.timing.lost;
    return false;
  }

  #add(presence: WorkerPresence): void {
    const machine = ({ runtime, cpu }: WorkerPresence) => `the ${runtime} runtime on ${cpu}`;
    const unlike = [...this.#workers.values()].find((other) => machine(other.presence) !== machine(presence));
    if (unlike) {
      const message = `Worker ${presence.name} has ${machine(presence)}, but ${unlike.name} has ${machine(unlike.presence)}. They may round differently, so the last bits of the weights can depend on who computed what.`;
      this.#noticeOnce("mixed-workers", message);
    }
    const worker = new RemoteWorker(presence, this.#openLink(presence));
    this.#workers.set(presence.id, worker);
    this.#report(worker, "joined");
    this.#host.onChange(this.#available);
  }

  #remove(worker: RemoteWorker): void {
    this.#workers.delete(worker.presence.id);
    this.#report(worker, worker.isDraining ? "left" : "lost");
    this.#host.onChange(this.#available);
    this.#unlink(worker.link, worker.isDraining ? "the worker left" : "the worker stopped answering");
    removeUnusedQueue(this.#host.membership, worker.presence.id).catch(() => undefined);
  }

  #openLink(presence: WorkerPresence): WorkerLink {
    const link = new WorkerLink(this.#host, presence);
    this.#links.set(link.number, link);
    return link;
  }

  #unlink(link: WorkerLink, reason: string): void {
    this.#links.delete(link.number);
    link.close(reason);
  }

  #report({ name, lanes, totals, presence }: RemoteWorker, state: "joined" | "alive" | "left" | "lost"): void {
    const { memoryBytes } = presence;
    this.#host.monitor.emit({ type: "worker", worker: name, state, threads: lanes.length, ...totals, memoryBytes });
  }

  #noticeOnce(code: string, message: string, subject = ""): void {
    if (this.#noticed.has(code + subject)) return;
    this.#noticed.add(code + subject);
    this.#host.monitor.emit({ type: "notice", code, message });
  }
}
