import type { ContentfulStatusCode } from "hono/utils/http-status";

/** A request that is answered with `{ error }`. */
export class Refusal extends Error {
  readonly status: ContentfulStatusCode;
  readonly headers: Record<string, string>;

  constructor(status: ContentfulStatusCode, message: string, headers: Record<string, string> = {}) {
    super(message);
    this.status = status;
    this.headers = headers;
  }
}

export const busy = (cause: string) => new Refusal(503, `${cause} Try again in a moment.`, { "Retry-After": "1" });
