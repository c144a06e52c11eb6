import type { Session } from "../../engine/graph/session.js";
import { InputError } from "../../errors.js";
import type { Monitor } from "../../events.js";
import type { LocalExecutor } from "../../executors/local.js";
import { localThreads, noticeSlowRuntime } from "../../executors/workers.js";
import { Semaphore } from "../../io/semaphore.js";
import { openFinishedRun } from "../finished-run.js";
import type { FindTask, FinishedRun, Inputs, OneFile, PredictChoice, Predicting, Task } from "../task.js";
import { EmbeddingLine } from "./embedding-line.js";
import { embeddingOfOne, encodingOf } from "./predict-images.js";
import type { TrainedModel } from "./trained-model.js";

/** Further calls wait before they open their files. */
const CALLS_PER_THREAD = 8;
/** With few images a job, pixels pile up until V8 collects the whole heap. A small young generation frees them sooner, and cheaply. */
const THREAD_HEAP = { maxYoungGenerationSizeMb: 3 };

export const noHeatMapsFor = ({ name }: Task) => `A model of --task ${name} has no heat maps.`;

/** A finished run in memory, with threads to predict on. Every prediction comes through here. */
export class LoadedRun {
  readonly task: Task;
  readonly model: TrainedModel;
  readonly #executor: LocalExecutor;
  readonly #context: Predicting;
  readonly #turns: Semaphore;
  readonly #sessions = new Map<string, Promise<Session>>();
  readonly #calls = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;

  private constructor({ task, model }: FinishedRun, executor: LocalExecutor, monitor: Monitor) {
    this.task = task;
    this.model = model;
    this.#executor = executor;
    const line = new EmbeddingLine(model, executor);
    this.#context = { executor, monitor, session: this.#session.bind(this), embed: (bytes) => line.embed(bytes) };
    this.#turns = new Semaphore(CALLS_PER_THREAD * executor.threads);
  }

  static async open(folder: string, findTask: FindTask, threads: number | undefined, monitor: Monitor) {
    const run = await openFinishedRun(folder, findTask, monitor, { holdsBackbone: true });
    // Refuses a model that cannot read images now, and not at its first prediction.
    if (!run.task.readsTables) encodingOf(run.model);
    await noticeSlowRuntime(monitor);
    return new LoadedRun(run, localThreads(threads, monitor, THREAD_HEAP), monitor);
  }

  get threads(): number {
    return this.#executor.threads;
  }

  /** `checkWanted` is called when the call's turn has come, and may throw. */
  async predict(inputs: Inputs, options: PredictChoice, checkWanted?: () => void): Promise<unknown[]> {
    if (options.heatMaps && !("explain" in this.task.options.predict)) throw new InputError(noHeatMapsFor(this.task));
    return this.#inTurn(async () => {
      checkWanted?.();
      return this.task.predict(this.model, inputs, options, this.#context);
    });
  }

  embed(image: OneFile): Promise<Float32Array> {
    return this.#inTurn(() => embeddingOfOne(this.model, image, this.#context));
  }

  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const call = this.#turns.use(work);
    this.#calls.add(call);
    return call.finally(() => this.#calls.delete(call));
  }

  /** Lets the calls in hand end first. Threads that are kept serve the program's next command, if that comes soon. */
  close({ keepsThreads = false } = {}): Promise<void> {
    return (this.#closing ??= Promise.allSettled(this.#calls).then(async () => {
      await this.#executor.close({ keepsThreads });
      await Promise.allSettled([...this.#sessions.values()].map(async (session) => (await session).release()));
      this.#sessions.clear();
    }));
  }

  #session(name: string, create: () => Promise<Session>): Promise<Session> {
    if (!this.#sessions.has(name)) this.#sessions.set(name, create());
    return this.#sessions.get(name)!;
  }
}
