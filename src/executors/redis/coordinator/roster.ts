import { EventEmitter } from "node:events";
import type { Monitor } from "../../../events.js";
import { workerCommand } from "../address.js";
import type { Wire } from "../blob-source.js";
import { parseMessage, PROTOCOL_VERSION, workerIdentity, workerPresence, type WorkerPresence } from "../protocol.js";
import { bestEffort } from "../timing.js";
import { RemoteWorker } from "./remote-worker.js";
import { Setback, type Setbacks, type Work } from "./work.js";

const REPORT_INTERVAL_MS = 2000;

/** The workers of a run: who has joined, who has gone, and who should get work. */
export class Roster extends EventEmitter<{ change: []; deserted: [] }> {
  readonly #wire: Wire;
  readonly #monitor: Monitor;
  readonly #workers = new Map<string, RemoteWorker>();
  readonly #noticed = new Set<string>();
  #lastReport = 0;
  bytesExchanged = 0;

  constructor(wire: Wire, monitor: Monitor) {
    super();
    this.setMaxListeners(0);
    this.#wire = wire;
    this.#monitor = monitor;
  }

  get(id: string): RemoteWorker | undefined {
    return this.#workers.get(id);
  }

  /** Those that take new jobs, benched or not. */
  get available(): RemoteWorker[] {
    return [...this.#workers.values()].filter(({ presence }) => !presence.draining);
  }

  /** Those that should get some work: if possible ones on which it has not failed, and among them ones not benched. */
  candidates(setbacks?: Setbacks): RemoteWorker[] {
    const prefer = (all: RemoteWorker[], test: (worker: RemoteWorker) => boolean) =>
      all.some(test) ? all.filter(test) : all;
    const untried = prefer(this.available, (worker) => !setbacks?.failed.includes(worker));
    return prefer(untried, ({ benchedUntil }) => benchedUntil === undefined);
  }

  /** Takes the presence of every live worker. After a fault in Redis, the missing ones may yet announce themselves. */
  update(texts: string[], { keepsMissing = false } = {}): void {
    const present = new Map(texts.flatMap((text) => this.#admit(text) ?? []).map((worker) => [worker.id, worker]));
    for (const [id, presence] of present) {
      if (this.#workers.has(id)) this.#workers.get(id)!.presence = presence;
      else if (!presence.draining) this.#add(presence);
    }
    for (const [id, worker] of this.#workers) if (!present.has(id) && !keepsMissing) this.#remove(worker);
    if (this.available.length === 0) {
      const command = workerCommand(this.#wire.membership.address);
      this.#noticeOnce("waiting-for-workers", `Waiting for workers. Start one on any machine with: ${command}`);
    } else this.#noticed.delete("waiting-for-workers");
    this.emit("change");
    if (performance.now() - this.#lastReport < REPORT_INTERVAL_MS) return;
    this.#lastReport = performance.now();
    for (const worker of this.#workers.values()) this.#report(worker, "alive");
  }

  /** Benches those that hold the run back, and ends the rest of others. Call it often, with the `ms` since the last call. */
  review(ms: number): void {
    const active = this.candidates();
    const threads = active.reduce((sum, worker) => sum + worker.threads, 0);
    for (const worker of active.some(({ jobsInHand }) => jobsInHand === 0) ? active : []) {
      // Without this worker the others carry its share, so it must be well slower than that would make them.
      const tolerance = Math.max(3, (2 * threads) / (threads - worker.threads));
      const delay = worker.pace.charge(
        ms,
        active.flatMap((other) => (other === worker ? [] : other.pace)),
        tolerance,
      );
      if (delay > 1.5 * this.#wire.membership.timing.lost) this.#bench(worker, "slow-worker", "is very slow");
    }
    for (const worker of this.available) if (worker.benchedUntil! <= performance.now()) worker.benchedUntil = undefined;
  }

  /** Records that work is to be tried again. Throws where it is not. */
  retry(work: Work, worker: RemoteWorker, error: unknown, isLastTry?: boolean): void {
    if (!(error instanceof Setback)) throw error;
    isLastTry ||= work.setbacks.isLastTry(worker, this.available, error.attempts);
    work.setbacks = work.setbacks.and(worker, error, work.title, isLastTry);
    this.#monitor.emit({ type: "retry", job: work.parts[0]!.kind, worker: worker.name, reason: error.message });
  }

  /** Work that one worker could do shows that its failures elsewhere were the fault of those workers. */
  succeeded({ setbacks }: Work, worker: RemoteWorker): void {
    for (const other of this.available) {
      if (other !== worker && setbacks.failed.includes(other))
        this.#bench(other, "failing-worker", `failed a job that ${worker.name} could do`);
    }
  }

  async close(reason: unknown): Promise<void> {
    const workers = [...this.#workers.values()];
    this.#workers.clear();
    for (const worker of workers) this.#report(worker, "left");
    await Promise.all(workers.map((worker) => worker.close(reason)));
    for (const { presence } of workers) this.#wire.rpc.tell(presence.id, { type: "end" });
  }

  #admit(text: string): WorkerPresence | undefined {
    const presence = parseMessage(workerPresence, text);
    if (presence?.protocol === PROTOCOL_VERSION) {
      const { id } = this.#wire.membership.self;
      return (presence.onlyRun ?? id) === id ? presence : undefined;
    }
    const other = parseMessage(workerIdentity, text);
    if (other) {
      const message = `Refused worker ${other.name}: it speaks protocol ${other.protocol}, and this command ${PROTOCOL_VERSION}. Install the same version of Headstart on both machines.`;
      this.#noticeOnce("worker-refused", message, other.id);
    }
    return undefined;
  }

  #add(presence: WorkerPresence): void {
    const machine = ({ runtime, cpu }: WorkerPresence) => `the ${runtime} runtime on ${cpu}`;
    const unlike = [...this.#workers.values()].find((other) => machine(other.presence) !== machine(presence));
    if (unlike) {
      const message = `Worker ${presence.name} has ${machine(presence)}, but ${unlike.name} has ${machine(unlike.presence)}. They may round differently, so the last bits of the weights can depend on who computed what.`;
      this.#noticeOnce("mixed-workers", message);
    }
    const worker = new RemoteWorker(this.#wire, presence, (bytes) => (this.bytesExchanged += bytes));
    this.#workers.set(presence.id, worker);
    this.#report(worker, "joined");
  }

  #remove(worker: RemoteWorker): void {
    const { id, draining } = worker.presence;
    this.#workers.delete(id);
    this.#report(worker, draining ? "left" : "lost");
    const setback = new Setback("cut", draining ? "the worker left" : "the worker stopped answering");
    const closed = worker.close(setback);
    // A job that was added as it left would have made its queue again.
    if (draining) void bestEffort(closed.then(() => this.#wire.membership.remove({ role: "worker", id })));
    if ([...this.#workers.values()].every(({ presence }) => presence.onlyRun)) this.emit("deserted");
  }

  #bench(worker: RemoteWorker, code: string, why: string): void {
    const active = this.available.filter(({ benchedUntil }) => benchedUntil === undefined);
    if (active.length < 2 || !active.includes(worker)) return;
    const rest = this.#wire.membership.timing.outage * 2 ** worker.timesBenched++;
    worker.benchedUntil = performance.now() + rest;
    const message = `Worker ${worker.name} ${why}; others take its share for ${Math.round(rest / 1000)} s.`;
    this.#monitor.emit({ type: "notice", code, message });
    worker.pace.forgive();
    worker.abandon(new Setback("benched", `the worker ${why}`));
  }

  #report({ name, threads, totals, presence }: RemoteWorker, state: "joined" | "alive" | "left" | "lost"): void {
    this.#monitor.emit({ type: "worker", worker: name, state, threads, ...totals, memoryBytes: presence.memoryBytes });
  }

  #noticeOnce(code: string, message: string, subject = ""): void {
    if (this.#noticed.has(code + subject)) return;
    this.#noticed.add(code + subject);
    this.#monitor.emit({ type: "notice", code, message });
  }
}
