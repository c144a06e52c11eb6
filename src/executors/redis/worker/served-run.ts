import { type Blob, memoryBlob } from "../../blob.js";
import { type Fetch } from "../../executor.js";
import type { JobThread } from "../../job-thread.js";
import { BlobSource, type Wire } from "../blob-source.js";
import { parseExact, stringifyExact } from "../exact-json.js";
import type { Assignment, AssignmentResult, ChunkRequest, Claim } from "../protocol.js";
import { lifetime } from "../timing.js";
import type { BlobCache } from "./blob-cache.js";
import { allEnded, JobInputs } from "./job-inputs.js";

export interface RunHost extends Wire {
  cache: BlobCache;
  fetch(object: Fetch): Promise<Uint8Array | undefined> | undefined;
}

/** A worker's side of one run: it computes the run's assignments, and holds their outputs until they are fetched. */
export class ServedRun {
  /** With the worker's id, it names an output so that none can be taken for another. */
  static #serial = 0;
  readonly id: string;
  readonly #wire: RunHost;
  readonly #threads: JobThread[];
  readonly #life = lifetime();
  readonly #source: BlobSource;
  readonly #inputs: JobInputs;
  readonly #outputs = new Map<string, { bytes: Uint8Array; usedAt: number }>();
  /** Aborts while the coordinator is silent, so that claims on its jobs do not hold the threads. */
  #presence = lifetime();
  #absentSince: number | undefined;
  /** Undefined until its first assignment has come. */
  jobs: number | undefined;

  constructor(id: string, wire: RunHost, threads: JobThread[]) {
    this.id = id;
    this.#wire = wire;
    this.#threads = threads;
    this.#source = new BlobSource(wire, id, this.#life.signal);
    this.#inputs = new JobInputs(this.#source, wire.cache);
  }

  get hasEnded(): boolean {
    return this.#life.signal.aborted;
  }

  /** For a coordinator that is still there. */
  get holdsOutputs(): boolean {
    return this.#outputs.size > 0 && this.#absentSince === undefined;
  }

  /** The coordinator's answer, unparsed. Undefined if it has gone. */
  async claim(claim: Claim): Promise<unknown> {
    return (await this.#wire.rpc.ask(this.id, claim, this.#presence.signal).catch(() => undefined))?.answer;
  }

  async compute(assignment: Assignment, onFetched: () => void): Promise<AssignmentResult> {
    const started = performance.now();
    const fetching = Promise.all(assignment.parts.map(({ fetches = [] }) => this.#fetch(fetches)));
    const { results, fetchSeconds } = await this.#inputs.lend(assignment, async (blobs) => {
      const objects = await fetching;
      const fetchSeconds = (performance.now() - started) / 1000;
      onFetched();
      const parts = assignment.parts.map(async ({ inputs: names, ...part }, at) =>
        this.#run(part, Object.fromEntries([...objects[at]!, ...[...blobs].filter(([name]) => names.includes(name))])),
      );
      return { results: await allEnded(parts), fetchSeconds };
    });
    let outputs = results.flatMap((result) => Object.entries(result.outputs));
    let computeSeconds = results.reduce((sum, result) => sum + result.computeSeconds, 0);
    if (assignment.merge && results.length > 1) {
      const inputs = Object.fromEntries(outputs.map(([name, bytes]) => [name, memoryBlob(bytes)]));
      const handed = outputs.map(([, { buffer }]) => buffer as ArrayBuffer);
      const merged = await this.#run({ ...assignment.merge, thread: assignment.parts[0]!.thread }, inputs, handed);
      outputs = Object.entries(merged.outputs);
      computeSeconds += merged.computeSeconds;
    }
    this.#life.signal.throwIfAborted();
    const fetchedBytes = this.#source.bytesFetched;
    this.#source.bytesFetched = 0;
    const values = results.map(({ value }) => stringifyExact(value));
    return {
      values,
      outputs: outputs.map((output) => this.#hold(...output)),
      computeSeconds,
      fetchSeconds,
      fetchedBytes,
    };
  }

  read({ blob, offset, length }: ChunkRequest): Uint8Array {
    const output = this.#outputs.get(blob);
    if (!output) throw new Error("the worker no longer holds the job's output");
    output.usedAt = performance.now();
    return output.bytes.subarray(offset, offset + length);
  }

  release(outputs: string[]): void {
    for (const id of outputs) this.#outputs.delete(id);
  }

  /** Takes a heartbeat's news of the coordinator. False once it has been gone for so long that the run should end. */
  review(isPresent: boolean): boolean {
    const [now, { lost, expiry }] = [performance.now(), this.#wire.membership.timing];
    for (const [id, { usedAt }] of this.#outputs) if (now - usedAt > expiry) this.#outputs.delete(id);
    if (!isPresent) this.#presence.abort();
    else if (this.#presence.signal.aborted) this.#presence = lifetime();
    this.#absentSince = isPresent ? undefined : (this.#absentSince ?? now);
    return now - (this.#absentSince ?? now) < expiry - lost;
  }

  /** A job that is on a thread runs to its end, unheard. */
  end(): void {
    this.#life.abort();
    this.#presence.abort();
    this.#outputs.clear();
    for (const thread of this.#threads) thread.forget(this.id);
  }

  async #fetch(objects: Fetch[]): Promise<[string, Blob][]> {
    const fetched = await Promise.all(objects.map(async (object) => this.#wire.fetch(object)));
    return fetched.flatMap((bytes, at) => (bytes ? [[objects[at]!.name, memoryBlob(bytes)]] : []));
  }

  /** A part without a thread takes the one that has least to do. */
  #run(
    { kind, params, thread }: Omit<Assignment["parts"][number], "inputs">,
    inputs: Record<string, Blob>,
    handed?: ArrayBuffer[],
  ) {
    this.#life.signal.throwIfAborted();
    const idlest = this.#threads.reduce((best, other) => (other.load < best.load ? other : best));
    return (this.#threads[thread ?? -1] ?? idlest).run(this.id, { kind, params: parseExact(params), inputs }, handed);
  }

  #hold(name: string, bytes: Uint8Array): AssignmentResult["outputs"][number] {
    const id = this.#wire.membership.self.id + (ServedRun.#serial++).toString(16);
    this.#outputs.set(id, { bytes, usedAt: performance.now() });
    return { name, id, size: bytes.length };
  }
}
