import * as z from "zod";

/** Raise it with any change to these messages, or to the parameters or results of a kind of job. */
export const PROTOCOL_VERSION = 5;

/** Just under 1 MiB, so that with its headers it still fits the 1 MiB class of Redis's allocator. */
export const MAX_CHUNK_BYTES = 2 ** 20 - 256;

/** A job that this many workers went down with is likely what brings them down. */
export const MOST_CUTS = 12;

/** How many failed jobs a queue keeps, and for how many seconds. */
export const KEPT_FAILURES = { count: 100, age: 3600 };

/** Starts the error of a job that failed because of the user's input, and would on any worker. */
export const BAD_INPUT = "Bad input: ";

const count = z.int().nonnegative();
const seconds = z.number().nonnegative();
const memberId = z.string().regex(/^[0-9a-f]{16}$/);
/** The SHA-256 of a reused blob, which also names its file in a worker's cache; a serial number for any other. */
const blobId = z.string().regex(/^[0-9a-f]{1,64}$/);
/** Shown on other people's terminals. */
const label = z.string().transform((text) => text.replace(/\p{Cc}/gu, " ").slice(0, 200));

/** The part of a worker's presence that every protocol version must keep, so that it can be refused by name. */
export const workerIdentity = z.object({ id: memberId, name: label, protocol: z.number() });

export const workerPresence = workerIdentity.extend({
  host: label,
  /** Jobs in hand on each thread, over all runs. */
  load: z.array(count).min(1).max(4096),
  runtime: z.enum(["native", "wasm"]),
  cpu: label,
  draining: z.boolean(),
  jobs: count,
  memoryBytes: count,
  cacheBytes: count,
  /** The prefixes below which it fetches objects for itself. */
  sources: z.array(z.string()).optional(),
  /** Set on threads that a coordinator lends to its own run. */
  onlyRun: memberId.optional(),
});
export type WorkerPresence = z.infer<typeof workerPresence>;

export const runPresence = z.object({
  id: memberId,
  host: label,
  pid: count,
  seconds,
  workers: count,
  /** Jobs that have not been given to a worker yet. */
  waiting: count,
  running: count,
  finished: count,
  bytesExchanged: count,
});
export type RunPresence = z.infer<typeof runPresence>;

const blob = z.object({
  name: z.string(),
  id: blobId,
  size: count,
  /** Whether the handler gets it in shared memory, as it would from a local coordinator. */
  isShared: z.boolean().optional(),
  /** Whether its chunks are in Redis already. */
  isStaged: z.boolean().optional(),
});
export type RemoteBlob = z.infer<typeof blob>;

const inMemory = blob.extend({ size: count.max(2 ** 31) });

const input = z.discriminatedUnion("reused", [
  blob.extend({ reused: z.literal(true), id: blobId.length(64) }),
  inMemory.extend({ reused: z.literal(false) }),
]);
export type Input = z.infer<typeof input>;

const fetches = z.array(z.object({ name: z.string(), path: z.string(), etag: z.string() })).max(1024);
const call = z.object({ kind: label, params: z.string() });

/** What a worker does in one BullMQ job: a part for each of some threads, and then perhaps a merge of their outputs. */
const assignment = z.object({
  protocol: z.literal(PROTOCOL_VERSION),
  parts: z
    .array(call.extend({ thread: count.optional(), inputs: z.array(z.string()), fetches: fetches.optional() }))
    .min(1),
  merge: call.optional(),
  inputs: z.array(input),
  chunkBytes: z.int().min(1024).max(MAX_CHUNK_BYTES),
});
export type Assignment = z.infer<typeof assignment>;

/** A BullMQ job's data. A job in the shared queue has no assignment, in any protocol version: its worker claims one. */
export const queuedJob = z.object({ run: memberId, assignment: assignment.optional() });

/** A BullMQ job's return value. The worker holds the outputs until the coordinator has fetched them. */
export const assignmentResult = z.object({
  values: z.array(z.string()),
  outputs: z.array(inMemory),
  computeSeconds: seconds,
  fetchSeconds: seconds,
  /** Of the run's blobs, since the worker's last result. */
  fetchedBytes: count,
});
export type AssignmentResult = z.infer<typeof assignmentResult>;

const chunk = z.object({ type: z.literal("chunk"), blob: blobId, offset: count, length: count.max(MAX_CHUNK_BYTES) });
export type ChunkRequest = z.infer<typeof chunk>;

/** The counts and the error are BullMQ's, and tell what became of the job's earlier attempts. */
const claim = z.object({
  type: z.literal("claim"),
  job: z.string(),
  starts: count,
  failures: count,
  error: z.string(),
});
export type Claim = z.infer<typeof claim>;

export const claimAnswer = z.discriminatedUnion("type", [
  z.object({ type: z.literal("assignment"), assignment, isLastTry: z.boolean(), hasBacklog: z.boolean() }),
  /** The job is for another worker. Every protocol version must keep this answer, and the claim. */
  z.object({ type: z.literal("leave") }),
  z.object({ type: z.literal("nothing") }),
]);
export type ClaimAnswer = z.infer<typeof claimAnswer>;

const request = z.discriminatedUnion("type", [
  chunk,
  claim,
  z.object({ type: z.literal("release"), blobs: z.array(blobId) }),
  z.object({ type: z.literal("end") }),
]);
export type RpcRequest = z.infer<typeof request>;

/** What an inbox holds. A request without a `call` number gets no reply. */
export const rpcMessage = z.union([
  z.object({ from: memberId, call: count.optional(), request }),
  z.object({ reply: count, answer: z.unknown().optional(), error: z.string().optional() }),
]);
export type RpcMessage = z.infer<typeof rpcMessage>;

/** Undefined for text that is not such a message. */
export function parseMessage<Message>(schema: z.ZodType<Message>, text: string): Message | undefined {
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}
