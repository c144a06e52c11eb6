import * as z from "zod";

const amount = z.number().min(0);
const counts = z.object({ train: amount, validation: amount, test: amount });
const event = <Type extends string, Fields extends z.ZodRawShape>(type: Type, fields: Fields) =>
  z.object({ type: z.literal(type), ...fields });

/** What a command tells its progress callback and its `events.jsonl`. Later releases add types and fields. */
export const runEvent = z.discriminatedUnion("type", [
  // A command began writing to a run folder.
  event("start", { command: z.string(), resumed: z.boolean() }),
  event("end", { status: z.enum(["finished", "interrupted", "failed"]), message: z.string().optional() }),
  event("progress", {
    stage: z.enum([
      "download",
      "unpack",
      "scan",
      "probe",
      "featurize",
      "views",
      "import",
      "search",
      "train",
      "frozen",
      "tune",
      "refit",
      "folds",
      "bank",
      "compare",
      "plain",
      "evaluate",
      "predict",
      "explain",
      "scale",
    ]),
    done: amount,
    /** Absent while it is not known. */
    total: amount.optional(),
    unit: z.string(),
    detail: z.string().optional(),
  }),
  event("notice", { code: z.string(), message: z.string() }),
  // How the input was understood, before the slow work. `classes` has the first few of `classCount`.
  event("data", {
    layout: z.string(),
    splits: counts,
    classCount: amount,
    classes: z.array(counts.extend({ label: z.string() })),
  }),
  // A dashboard is listening.
  event("serving", { url: z.string() }),
  // Training begins after `round`. Earlier events about later rounds describe work that is about to be redone.
  event("plan", { round: amount, rounds: amount, epochs: amount, replicas: amount, strategy: z.string() }),
  event("round", {
    /** Counted from 1 over the whole run. */
    round: z.int().min(1),
    /** Epochs completed, with the fraction of the present one. */
    epoch: amount,
    /** Rows trained on so far. */
    examples: amount,
    /** Each replica's mean training loss in this round. */
    losses: z.array(z.number()).min(1),
    synced: z.boolean(),
    /** The largest distance of a replica from the last global model, where the strategy measures it. */
    divergence: z.number().optional(),
    threshold: z.number().optional(),
  }),
  // `scores` holds `loss` and the task's headline figures. A log has null for one that is not finite.
  event("validation", {
    round: amount,
    epoch: amount,
    scores: z.record(z.string(), z.number().catch(NaN)),
    best: z.boolean(),
  }),
  event("worker", {
    worker: z.string(),
    /** `alive` is a periodic report; `left` is a drained worker and `lost` one that stopped answering. */
    state: z.enum(["joined", "alive", "left", "lost"]),
    threads: amount,
    /** Totals for this command. */
    jobs: amount,
    examples: amount,
    busySeconds: amount,
    /** Resident memory of the worker's process. */
    memoryBytes: amount.optional(),
  }),
  event("retry", { job: z.string(), worker: z.string(), reason: z.string() }),
]);

export type RunEvent = z.infer<typeof runEvent>;
/** A line of `events.jsonl`. `time` is in milliseconds since 1970. */
export type LoggedEvent<Type = string> = Extract<RunEvent, { type: Type }> & { time: number };

/** One sentence that deserves the user's attention. `code` is stable; `message` is not. */
export type Notice = { code: string; message: string };

/** How a long operation is watched and stopped. */
export interface Monitor {
  signal?: AbortSignal | undefined;
  emit(event: RunEvent): void;
}

export function emitNotices(monitor: Monitor, notices: readonly Notice[]): void {
  for (const notice of notices) monitor.emit({ type: "notice", ...notice });
}

/** For work that can be stopped, but that nobody need hear of. */
export const silent = ({ signal }: Monitor): Monitor => ({ signal, emit() {} });

/** For work that an abort should let end, and not cut off. */
export const withoutSignal = (monitor: Monitor): Monitor => ({ emit: (event) => monitor.emit(event) });
