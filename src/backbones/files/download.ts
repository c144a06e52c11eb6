import { setTimeout as sleep } from "node:timers/promises";
import type { Response } from "undici";
import { codeOf, HeadstartError, InputError, messageOf } from "../../errors.js";
import { hubToken, isHubOffline, isOnHub } from "./hub-settings.js";
import { checkSize } from "./model-files.js";
import { request } from "./request.js";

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
/** A server that limits its rate is there, so it is worth waiting for. */
const THROTTLING = { attempts: 6, firstPauseMs: 1000, longestWaitMs: 300_000 };

export interface Transfer {
  patience: Patience;
  signal: AbortSignal | undefined;
  /** Told the bytes of this file so far, which start again from 0 if a retry cannot resume. */
  onBytes(received: number, total: number | undefined): void;
  onThrottled?(seconds: number): void;
}

export class MissingFileError extends InputError {}

class SilenceError extends Error {}

class StatusError extends Error {
  readonly status: number;
  /** How the hub names the cause. */
  readonly code: string | null;
  /** What `Retry-After` asks for, as seconds or as a date, or else when `RateLimit` says that the limit ends. */
  readonly waitMs: number | undefined;

  constructor({ status, headers }: Response) {
    super(`the server answered HTTP ${status}`);
    this.status = status;
    this.code = headers.get("x-error-code");
    const reset = status === 429 ? /;\s*t\s*=\s*(\d+)/.exec(headers.get("ratelimit") ?? "")?.[1] : undefined;
    const asked = headers.get("retry-after")?.trim() ?? reset ?? "";
    const waitMs = /^\d+$/.test(asked) ? 1000 * Number(asked) : Date.parse(asked) - Date.now();
    this.waitMs = Number.isNaN(waitMs) ? undefined : Math.max(0, waitMs);
  }
}

/** What has arrived of a file. `version` is its ETag or date, and is unset where the bytes cannot be continued. */
interface Part {
  chunks: Uint8Array[];
  received: number;
  version?: string | undefined;
}

/** A URL without its credentials and query, which may be secret. */
export function displayUrl(url: string): string {
  const { origin, pathname } = new URL(url);
  return origin + pathname;
}

export async function download(url: string, transfer: Transfer): Promise<Uint8Array> {
  const { patience, signal } = transfer;
  if (isOnHub(url) && isHubOffline())
    throw new InputError(
      `${displayUrl(url)} is in no cache, and HF_HUB_OFFLINE is set. Unset it once, or give --backbone a folder.`,
    );
  const part: Part = { chunks: [], received: 0 };
  let [failures, throttles, furthest] = [0, 0, 0];
  for (;;) {
    try {
      await downloadRest(url, part, transfer);
      return Buffer.concat(part.chunks);
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof InputError) throw error;
      const cause = (error as Error).cause ?? error;
      const failure = `Cannot download ${displayUrl(url)}: ${messageOf(cause) || codeOf(cause)}.`;
      const { status = 500, waitMs, code } = error instanceof StatusError ? error : {};
      const [, repository, revision = ""] = /([^/]+\/[^/]+)\/resolve\/([^/]+)/.exec(url) ?? [];
      if (code === "RevisionNotFound")
        throw new InputError(
          `${repository} has no revision "${decodeURIComponent(revision)}". Name one of its branches, tags or commits.`,
        );
      if (code === "RepoNotFound") throw new InputError(`${failure} ${adviceFor(401, url)}`);
      if (status === 404) throw new MissingFileError(`${failure} ${adviceFor(status, url)}`);
      if (status < 500 && status !== 408 && status !== 429)
        throw new InputError(`${failure} ${adviceFor(status, url)}`);
      let pauseMs;
      if (status === 429 || waitMs !== undefined) {
        pauseMs = waitMs ?? THROTTLING.firstPauseMs * 2 ** throttles;
        if (++throttles >= THROTTLING.attempts || pauseMs > THROTTLING.longestWaitMs) {
          const token = isOnHub(url) && !hubToken() ? ", or set HF_TOKEN for a higher limit" : "";
          throw new HeadstartError(`${failure} It is limiting requests. Try again later${token}.`);
        }
        transfer.onThrottled?.(pauseMs / 1000);
      } else {
        // A transfer that gets further each time may break any number of times.
        failures = part.version !== undefined && part.received > furthest ? 1 : failures + 1;
        furthest = Math.max(furthest, part.received);
        if (failures >= patience.attempts || (error instanceof SilenceError && !patience.retriesSilence)) {
          throw new HeadstartError(
            `${failure} Check the connection, or use a local copy: --backbone takes a path, and HEADSTART_MODELS a mirror.`,
          );
        }
        pauseMs = FIRST_PAUSE_MS * 2 ** (failures - 1);
      }
      await sleep(pauseMs, undefined, { signal });
    }
  }
}

function adviceFor(status: number, url: string): string {
  if (status !== 401 && status !== 403) return "Check the address.";
  if (!isOnHub(url))
    return "It needs a login, or the link has expired. Download the model yourself, and give --backbone its path.";
  const source = hubToken()?.source;
  const fix = source
    ? `Check that ${source} is valid and may read it`
    : 'Set HF_TOKEN to a token that may read it, or run "hf auth login"';
  return `The model is private, gated or misspelled. ${fix}, and accept any terms on the model's page.`;
}

async function downloadRest(url: string, part: Part, transfer: Transfer): Promise<void> {
  const { patience, signal } = transfer;
  signal?.throwIfAborted();
  const controller = new AbortController();
  const abort = () => controller.abort();
  signal?.addEventListener("abort", abort);
  const silence = new SilenceError(`the server sent nothing for ${patience.silenceMs / 1000} s`);
  const watchdog = setTimeout(() => controller.abort(silence), patience.silenceMs);
  const headers: Record<string, string> = {};
  if (part.version !== undefined && part.received > 0) headers.range = `bytes=${part.received}-`;
  if (headers.range && part.version) headers["if-range"] = part.version;
  try {
    await request(url, { headers, signal: controller.signal }, async (response) => {
      const length = continuePart(part, response);
      checkSize(displayUrl(url), length);
      for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
        watchdog.refresh();
        part.chunks.push(chunk);
        checkSize(displayUrl(url), part.received);
        transfer.onBytes((part.received += chunk.length), length || undefined);
      }
      if (part.received < length) throw new Error(`only ${part.received} of ${length} bytes arrived`);
    });
  } catch (error) {
    throw controller.signal.reason === silence ? silence : error;
  } finally {
    clearTimeout(watchdog);
    signal?.removeEventListener("abort", abort);
  }
}

/** Empties the part unless the response goes on from its end. Gives the whole file's length, or 0. */
function continuePart(part: Part, response: Response): number {
  const { status, headers } = response;
  const etag = headers.get("etag");
  const version = (etag?.startsWith("W/") ? null : etag) ?? headers.get("last-modified") ?? "";
  const [, first, total] = /^bytes (\d+)-\d+\/(\d+)$/.exec(headers.get("content-range") ?? "") ?? [];
  if (status === 206 && Number(first) === part.received && version === part.version) return Number(total);
  if (status !== 416 && !(response.ok && response.body)) throw new StatusError(response);
  Object.assign(part, { chunks: [], received: 0, version: undefined });
  if (status === 206 || status === 416) throw new Error("the server sent another part of the file");
  // Ranges count the bytes on the wire, not the decoded ones.
  if (headers.has("content-encoding")) return 0;
  part.version = version;
  return Number(headers.get("content-length"));
}
