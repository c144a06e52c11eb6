import type { Failure } from "../protocol.js";

/** Why one worker did not deliver a job. `link` says nothing about the job: the worker or the connection went away. */
export class AttemptError extends Error {
  override readonly cause: Failure["cause"] | "link";

  constructor({ cause, message }: { cause: Failure["cause"] | "link"; message: string }) {
    super(message);
    this.cause = cause;
  }
}
