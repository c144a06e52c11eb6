import { groupBy } from "../../../io/group-by.js";
import { deal } from "../../deal.js";
import type { PartsResult, SlotJob } from "../../executor.js";
import type { Outbox } from "./outbox.js";
import type { RemoteWorker } from "./remote-worker.js";
import type { Roster } from "./roster.js";
import { Setbacks } from "./work.js";

interface Home {
  worker: RemoteWorker;
  thread: number;
}

const ones = (length: number) => new Array<number>(length).fill(1);

/** Keeps each slot on one thread, and gives a worker the work of all its slots as one job in its own queue. */
export class SlotJobs {
  readonly #roster: Roster;
  readonly #outbox: Outbox;
  readonly #awaitWorkers: (title: string) => Promise<unknown>;
  #homes: Home[] = [];
  /** The workers among which the slots were last dealt evenly. */
  #dealtTo: RemoteWorker[] = [];

  constructor(roster: Roster, outbox: Outbox, awaitWorkers: (title: string) => Promise<unknown>) {
    this.#roster = roster;
    this.#outbox = outbox;
    this.#awaitWorkers = awaitWorkers;
  }

  async run(job: SlotJob, take: (result: PartsResult) => void, setbacks = new Setbacks()): Promise<void> {
    while (this.#roster.available.length === 0) await this.#awaitWorkers(job.title);
    const homes = this.#place(job, this.#roster.candidates(setbacks));
    const jobs = [...groupBy(job.slots, (slot) => homes[slot]!.worker)].map(([worker, slots]) => {
      const threads = groupBy(slots, (slot) => homes[slot]!.thread);
      const parts = [...threads].map(([thread, own]) => ({ ...job.partFor(own), thread }));
      return this.#outbox.lend(parts, job.merge, async (assignment) => {
        const work = { title: job.title, parts, assignment, setbacks };
        try {
          take(await worker.perform(work));
          this.#roster.succeeded(work, worker);
        } catch (error) {
          this.#roster.retry(work, worker, error);
          await this.run({ ...job, slots, continues: true }, take, work.setbacks);
        }
      });
    });
    await Promise.all(jobs);
  }

  /** Slots move when that costs nothing but their rows, and else only if their worker cannot have them. */
  #place({ slotCount, slots, continues }: SlotJob, workers: RemoteWorker[]): Home[] {
    const isEven = workers.length === this.#dealtTo.length && workers.every((worker) => this.#dealtTo.includes(worker));
    if (this.#homes.length !== slotCount || (!continues && !isEven)) this.#dealAll(slotCount, workers);
    const orphans = slots.filter((slot) => !workers.includes(this.#homes[slot]!.worker));
    if (orphans.length === 0) return this.#homes;
    const slotsOn = ({ worker, thread }: Home) =>
      this.#homes.filter((home) => home.worker === worker && home.thread === thread).length;
    const lanes = workers.flatMap((worker) => worker.presence.load.map((_, thread) => ({ worker, thread })));
    lanes.sort((a, b) => slotsOn(a) - slotsOn(b));
    deal(orphans.length, ones(lanes.length)).forEach((lane, index) => (this.#homes[orphans[index]!] = lanes[lane]!));
    this.#dealtTo = [];
    return this.#homes;
  }

  /** Where there are fewer slots than threads, those that other runs use least come first. */
  #dealAll(slotCount: number, candidates: RemoteWorker[]): void {
    const loadOf = ({ presence, threads }: RemoteWorker) => presence.load.reduce((sum, jobs) => sum + jobs) / threads;
    const workers = (this.#dealtTo = candidates.toSorted((a, b) => loadOf(a) - loadOf(b)));
    const before = this.#homes.length === slotCount ? this.#homes.map(({ worker }) => workers.indexOf(worker)) : [];
    const hands = deal(
      slotCount,
      workers.map(({ threads }) => threads),
      before,
    );
    this.#homes = [];
    for (const [worker, slots] of groupBy(hands.keys(), (slot) => workers[hands[slot]!]!)) {
      const { load } = worker.presence;
      const threads = [...load.keys()].sort((a, b) => load[a]! - load[b]!);
      deal(slots.length, ones(threads.length)).forEach(
        (hand, index) => (this.#homes[slots[index]!] = { worker, thread: threads[hand]! }),
      );
    }
  }
}
