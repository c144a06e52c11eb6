import { setTimeout as sleep } from "node:timers/promises";
import { codeOf, HeadstartError, InputError, messageOf } from "../../errors.js";

export interface Patience {
  attempts: number;
  /** How long a server may send nothing. */
  silenceMs: number;
  /** Whether silence is worth another attempt, as other faults are. */
  retriesSilence: boolean;
}

export const PATIENT: Patience = { attempts: 3, silenceMs: 20_000, retriesSilence: true };
/** For the default backbone, which has a stand-in. */
export const IMPATIENT: Patience = { attempts: 3, silenceMs: 4_000, retriesSilence: false };

const FIRST_PAUSE_MS = 200;

export interface Transfer {
  patience: Patience;
  signal: AbortSignal | undefined;
  /** Told the bytes of this file so far, which start again from 0 on a retry. */
  onBytes(received: number, total: number | undefined): void;
}

class SilenceError extends Error {}

class StatusError extends Error {
  readonly isPermanent: boolean;

  constructor(status: number) {
    super(`the server answered HTTP ${status}`);
    this.isPermanent = status < 500 && status !== 408 && status !== 429;
  }
}

/** A URL without its credentials and query, which may be secret. */
export function displayUrl(url: string): string {
  const { origin, pathname } = new URL(url);
  return origin + pathname;
}

export async function download(url: string, transfer: Transfer): Promise<Uint8Array> {
  const { patience, signal } = transfer;
  for (let attempt = 1; ; attempt++) {
    try {
      return await downloadOnce(url, transfer);
    } catch (error) {
      signal?.throwIfAborted();
      const cause = (error as Error).cause ?? error;
      const failure = `Cannot download ${displayUrl(url)}: ${messageOf(cause) || codeOf(cause)}.`;
      if (error instanceof StatusError && error.isPermanent) throw new InputError(`${failure} Check the address.`);
      if (attempt >= patience.attempts || (error instanceof SilenceError && !patience.retriesSilence)) {
        throw new HeadstartError(
          `${failure} Check the connection, or use a local copy: --backbone takes a path, and HEADSTART_MODELS a mirror.`,
        );
      }
      await sleep(FIRST_PAUSE_MS * 2 ** (attempt - 1), undefined, { signal });
    }
  }
}

async function downloadOnce(url: string, transfer: Transfer): Promise<Uint8Array> {
  const { patience, signal } = transfer;
  signal?.throwIfAborted();
  const request = new AbortController();
  const abort = () => request.abort();
  signal?.addEventListener("abort", abort);
  const silence = new SilenceError(`the server sent nothing for ${patience.silenceMs / 1000} s`);
  const watchdog = setTimeout(() => request.abort(silence), patience.silenceMs);
  try {
    const { href, headers } = withBasicAuthentication(new URL(url));
    const response = await fetch(href, { headers, signal: request.signal });
    if (!response.ok || !response.body) throw new StatusError(response.status);
    const length = response.headers.has("content-encoding") ? 0 : Number(response.headers.get("content-length"));
    const chunks: Uint8Array[] = [];
    let received = 0;
    for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
      watchdog.refresh();
      chunks.push(chunk);
      transfer.onBytes((received += chunk.length), length || undefined);
    }
    if (received < length) throw new Error(`only ${received} of ${length} bytes arrived`);
    return Buffer.concat(chunks);
  } catch (error) {
    throw request.signal.reason === silence ? silence : error;
  } finally {
    clearTimeout(watchdog);
    signal?.removeEventListener("abort", abort);
    abort();
  }
}

/** `fetch` refuses a URL with credentials in it. */
function withBasicAuthentication(url: URL): { href: string; headers: Record<string, string> } {
  if (!url.username) return { href: url.href, headers: {} };
  const credentials = Buffer.from(decodeURIComponent(`${url.username}:${url.password}`)).toString("base64");
  return { href: url.origin + url.pathname + url.search, headers: { authorization: `Basic ${credentials}` } };
}
