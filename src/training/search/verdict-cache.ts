import { mkdir, readFile } from "node:fs/promises";
import { dirname } from "node:path";
import * as z from "zod";
import { writeJsonFile } from "../../io/json-file.js";
import type { Verdict } from "../problem.js";
import { keyOf, type Candidate } from "./trials.js";

const verdictSchema = z.object({
  brier: z.number(),
  score: z.number(),
  sharpening: z.object({ factor: z.number(), spread: z.number() }).optional(),
});
const cacheSchema = z.object({ subject: z.string(), verdicts: z.record(z.string(), verdictSchema.nullable()) });

/** A search's verdicts in a file, so that an interrupted one repeats no candidate. */
export class VerdictCache {
  readonly #path: string;
  readonly #content: { subject: string; verdicts: Record<string, Verdict | null> };
  #writing: Promise<unknown> = Promise.resolve();

  private constructor(path: string, subject: string, verdicts: Record<string, Verdict | null>) {
    this.#path = path;
    this.#content = { subject, verdicts };
  }

  /** `subject` covers the data and the options. A file about another, or a damaged one, only costs the work in it. */
  static async open(path: string, subject: string): Promise<VerdictCache> {
    const saved = await readFile(path, "utf8")
      .then((text) => cacheSchema.parse(JSON.parse(text)))
      .catch(() => undefined);
    return new VerdictCache(path, subject, saved?.subject === subject ? saved.verdicts : {});
  }

  read(candidate: Candidate): Verdict | null | undefined {
    return this.#content.verdicts[keyOf(candidate)];
  }

  async write(candidate: Candidate, verdict: Verdict | null): Promise<void> {
    this.#content.verdicts[keyOf(candidate)] = verdict;
    await (this.#writing = this.#writing
      .then(() => mkdir(dirname(this.#path), { recursive: true }))
      .then(() => writeJsonFile(this.#path, this.#content)));
  }

  /** Resolves when nothing is being written. */
  async close(): Promise<void> {
    await this.#writing.catch(() => undefined);
  }
}
