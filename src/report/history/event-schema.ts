import { z } from "zod";
import type { LoggedEvent } from "../../runs/event-log.js";

const time = z.number();
const amount = z.number().min(0);
const text = z.string().transform((value) => value.slice(0, 2000));

const eventSchema = z.discriminatedUnion("type", [
  z.object({ time, type: z.literal("start"), command: text, resumed: z.boolean() }),
  z.object({
    time,
    type: z.literal("end"),
    status: z.enum(["finished", "interrupted", "failed"]),
    message: text.optional(),
  }),
  z.object({
    time,
    type: z.literal("progress"),
    stage: z.string().regex(/^[a-z-]{1,32}$/),
    done: amount,
    total: amount.optional(),
    unit: text,
    detail: text.optional(),
  }),
  z.object({ time, type: z.literal("notice"), code: text, message: text }),
  z.object({
    time,
    type: z.literal("plan"),
    round: amount,
    rounds: amount,
    epochs: amount,
    replicas: amount,
    strategy: text,
  }),
  z.object({
    time,
    type: z.literal("round"),
    round: z.int().min(1),
    epoch: amount,
    examples: amount,
    losses: z.array(z.number()).min(1),
    synced: z.boolean(),
    divergence: z.number().optional(),
    threshold: z.number().optional(),
  }),
  z.object({
    time,
    type: z.literal("validation"),
    round: amount,
    epoch: amount,
    // A score that is not finite is logged as null, and must not hide the others.
    scores: z.record(z.string(), z.number().nullable()),
    best: z.boolean(),
  }),
  z.object({
    time,
    type: z.literal("worker"),
    worker: text,
    state: z.enum(["joined", "alive", "left", "lost"]),
    threads: amount,
    jobs: amount,
    examples: amount,
    busySeconds: amount,
    memoryBytes: amount.optional(),
  }),
  z.object({ time, type: z.literal("retry"), job: text, worker: text, reason: text }),
]);

export type ReadEvent = z.output<typeof eventSchema>;
export type EventOf<Type extends LoggedEvent["type"]> = Extract<ReadEvent, { type: Type }>;

/** Undefined for a damaged line, and for an event of a later release. */
export function parseEvent(line: string): ReadEvent | undefined {
  try {
    return eventSchema.safeParse(JSON.parse(line)).data;
  } catch {
    return undefined;
  }
}
