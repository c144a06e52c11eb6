import { parentPort } from "node:worker_threads";
import * as z from "zod";
import { InputError, messageOf } from "../errors.js";
import { BlobReader, type Blob } from "./blob.js";
import type { JobOutput, ThreadJob } from "./executor.js";
import { halt, markHalted } from "./halt.js";
import { JobMemory, type JobHandler } from "./job-handler.js";

/** `scope` names the command that a job belongs to; commands share no memory. */
export type ThreadRequest =
  { type: "run"; scope: string; job: ThreadJob } | { type: "forget"; scope: string } | { type: "stop" | "halt" };

export type ThreadReply = (JobOutput & { computeSeconds: number }) | { error: string; isInputError: boolean };

/** The main loop of a worker thread: answers its parent's requests, one at a time and in order. */
export function serveJobs(handlers: Record<string, JobHandler>): void {
  const port = parentPort!;
  const memories = new Map<string, JobMemory>();

  async function run(scope: string, { kind, params, inputs }: ThreadJob): Promise<ThreadReply> {
    const memory = memories.get(scope) ?? new JobMemory();
    memories.set(scope, memory);
    const input = (name: string): Blob => {
      if (!Object.hasOwn(inputs, name)) throw new Error(`the ${kind} job has no input "${name}"`);
      return inputs[name]!;
    };
    const reader = new BlobReader();
    const started = performance.now();
    try {
      if (!Object.hasOwn(handlers, kind)) throw new Error(`unknown kind of job "${kind}"`);
      const output = await handlers[kind]!(params, { input, inputNames: Object.keys(inputs), reader, memory });
      return { ...output, computeSeconds: (performance.now() - started) / 1000 };
    } catch (error) {
      const reason = error instanceof z.ZodError ? `invalid ${kind} job: ${z.prettifyError(error)}` : messageOf(error);
      return { error: reason, isInputError: error instanceof InputError };
    } finally {
      reader.close();
    }
  }

  async function answer(request: ThreadRequest): Promise<void> {
    if (request.type === "run") {
      const reply = await run(request.scope, request.job);
      const buffers = "outputs" in reply ? Object.values(reply.outputs).map(({ buffer }) => buffer as ArrayBuffer) : [];
      return port.postMessage(reply, [...new Set(buffers)]);
    }
    for (const scope of request.type === "forget" ? [request.scope] : [...memories.keys()]) {
      await memories.get(scope)?.release();
      memories.delete(scope);
    }
    if (request.type === "stop") port.close();
  }

  let previous = Promise.resolve();
  port.on("message", (request: ThreadRequest) => {
    if (request.type === "halt") halt();
    else previous = previous.then(() => answer(request));
  });
  process.on("exit", markHalted);
}
