// Requests to S3 and its likes. Credentials come from AWS's usual places, and never leave the client.
import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf, HeadstartError, InputError, messageOf } from "../../errors.js";
import { type Monitor } from "../../events.js";
import type * as Library from "../../libraries/s3.js";

const RETRIES = { attempts: 12, unanswered: 3, told: 6, firstPauseMs: 50, longestPauseMs: 5000 };
const TIMEOUT_MS = { connection: 10_000, silence: 30_000 };
export const MOST_REQUESTS = 64;
const EXPIRED = /^(ExpiredToken|TokenRefreshRequired|RequestExpired|InvalidToken)/;
const PASSING = /^(SlowDown|Throttl|RequestTimeout|RequestLimitExceeded|RequestTimeTooSkewed)/;

/** An object as it was listed or read. */
export interface Version {
  size: number;
  etag: string;
}

/** No key has that name, or it is no longer the version that was asked for. */
export class NoSuchObject extends HeadstartError {}

export function partsOf(address: string): { Bucket: string; Key: string } {
  const [, Bucket, Key = ""] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/is.exec(address) ?? [];
  if (Bucket) return { Bucket, Key };
  // Not quoted, as it may hold a secret.
  throw new InputError(
    "An address must be s3://bucket/prefix. Credentials go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and a server in AWS_ENDPOINT_URL.",
  );
}

type Client = { library: typeof Library; client: Library.S3Client; isAnonymous: boolean; hasAnswered?: boolean };

export class S3 {
  #client: Promise<Client> | undefined;
  readonly #watcher: () => Monitor | undefined;

  /** `watcher` gives the command that a request is made for, which may stop it. */
  constructor(watcher: () => Monitor | undefined = () => undefined) {
    this.#watcher = watcher;
  }

  /** A page of the keys that begin with the address's. */
  list(address: string, token: string | undefined, most?: number) {
    const { Bucket, Key: Prefix } = partsOf(address);
    return this.#request(address, async ({ library, client }, stop) => {
      const asked = { Bucket, Prefix, ContinuationToken: token, MaxKeys: most, EncodingType: "url" as const };
      const page = await client.send(new library.ListObjectsV2Command(asked), stop);
      if (page.IsTruncated === undefined || (page.IsTruncated && !page.NextContinuationToken))
        throw new Error("its listing is incomplete");
      const decoded = (key: string) =>
        page.EncodingType === "url" ? decodeURIComponent(key.replaceAll("+", " ")) : key;
      return {
        objects: (page.Contents ?? []).map(({ Key, Size, ETag }) => ({
          key: decoded(Key!),
          size: Size ?? 0,
          etag: ETag ?? "",
        })),
        token: page.IsTruncated ? page.NextContinuationToken : undefined,
      };
    });
  }

  /** Undefined where there is no such object. */
  async versionOf(address: string): Promise<Version | undefined> {
    const found = await this.#request(address, ({ library, client }, stop) =>
      client.send(new library.HeadObjectCommand(partsOf(address)), stop),
    ).catch((error: unknown) => (error instanceof NoSuchObject ? undefined : Promise.reject(error as Error)));
    return found && { size: found.ContentLength ?? 0, etag: found.ETag ?? "" };
  }

  /** With `etag`, only that version. `check` may refuse the length before anything is read. */
  get(
    address: string,
    part: { etag?: string; range?: [start: number, length: number]; check?(length: number): void } = {},
  ) {
    const { etag, range } = part;
    const asked = {
      ...partsOf(address),
      IfMatch: etag || undefined,
      Range: range && `bytes=${range[0]}-${range[0] + range[1] - 1}`,
    };
    return this.#request(address, async ({ library, client }, stop) => {
      const { Body, ContentLength, ETag = "" } = await client.send(new library.GetObjectCommand(asked), stop);
      const body = Body as NodeJS.ReadableStream & { destroy(error?: Error): void };
      const silence = setTimeout(() => body.destroy(new Error("the transfer stalled")), TIMEOUT_MS.silence);
      try {
        part.check?.(ContentLength ?? 0);
        const chunks: Buffer[] = [];
        for await (const chunk of body) void (chunks.push(chunk as Buffer), silence.refresh());
        const bytes = Buffer.allocUnsafeSlow(chunks.reduce((sum, { length }) => sum + length, 0));
        chunks.reduce((at, chunk) => at + chunk.copy(bytes, at), 0);
        if (bytes.length !== (ContentLength ?? bytes.length)) throw new Error("the transfer was cut");
        return { bytes, etag: ETag };
      } finally {
        clearTimeout(silence);
        body.destroy();
      }
    });
  }

  // The client's own retries end with a response's headers, and give up altogether under long throttling.
  async #request<Result>(
    address: string,
    send: (client: Client, stop: { abortSignal?: AbortSignal }) => Promise<Result>,
  ): Promise<Result> {
    const monitor = this.#watcher();
    const signal = monitor?.signal;
    if (signal) setMaxListeners(0, signal);
    for (let attempt = 1, hasRenewed = false; ; attempt++) {
      const connecting = (this.#client ??= connect());
      const client = await connecting;
      try {
        const result = await send(client, { ...(signal && { abortSignal: signal }) });
        client.hasAnswered = true;
        return result;
      } catch (error) {
        signal?.throwIfAborted();
        if (error instanceof HeadstartError) throw error;
        if (codeOf(error) === "ERR_INVALID_URL")
          throw new InputError("AWS_ENDPOINT_URL is no address. Begin it with https:// or http://.");
        const { name, $metadata } = error as Error & { $metadata?: { httpStatusCode?: number } };
        const status = $metadata?.httpStatusCode ?? 0;
        if (name !== "NoSuchBucket" && (status === 404 || status === 412))
          throw new NoSuchObject(`${address} is gone, or has changed.`);
        const isRefused = status >= 300 && status < 500 && ![408, 429].includes(status) && !PASSING.test(name);
        const attempts = Number(process.env.AWS_MAX_ATTEMPTS) || RETRIES.attempts;
        const isUnreachable =
          !client.hasAnswered &&
          attempt >= RETRIES.unanswered &&
          /REFUSED|NOTFOUND|CERT|EPROTO/.test(codeOf(error) ?? "");
        // Credentials in a file may have been renewed since they were read.
        if (isRefused && !hasRenewed && (EXPIRED.test(name) || (client.hasAnswered && status === 403))) {
          hasRenewed = true;
          if (this.#client === connecting) this.#client = undefined;
        } else if (isRefused) throw refusal(address, name, status, client);
        else if (attempt < attempts && !isUnreachable) {
          const message = `Requests to s3://${partsOf(address).Bucket} keep failing or stalling, and are being tried again.`;
          if (attempt === RETRIES.told || name === "TimeoutError")
            monitor?.emit({ type: "notice", code: "bucket-retries", message });
          const pause = Math.random() * Math.min(RETRIES.longestPauseMs, RETRIES.firstPauseMs * 2 ** attempt);
          await sleep(pause, undefined, { signal }).catch(() => signal?.throwIfAborted());
        } else {
          const cause =
            status >= 300 ? `${name}, status ${status}` : (codeOf(error) ?? messageOf(error).split("\n")[0]);
          throw new HeadstartError(
            `Cannot read ${address} in ${attempt} tries (${cause}). Check the network and AWS_ENDPOINT_URL, and run the command again.`,
          );
        }
      }
    }
  }
}

/** It names only the server's code, since its message may quote a key or a token. */
function refusal(address: string, name: string, status: number, { isAnonymous }: Client): InputError {
  const fix =
    name === "NoSuchBucket"
      ? "Check the bucket's name, and AWS_ENDPOINT_URL"
      : name === "InvalidObjectState"
        ? "It is archived. Restore it, or move it out of the prefix"
        : EXPIRED.test(name)
          ? "The credentials have expired. Renew them, and run the command again: it goes on from here"
          : isAnonymous
            ? "No credentials were found. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
            : "Check the credentials and AWS_REGION, and that s3:ListBucket and s3:GetObject are allowed";
  return new InputError(`The server refuses ${address} (${name.replace(/\W.*/s, "")}, status ${status}). ${fix}.`);
}

async function connect(): Promise<Client> {
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const library = await import("../../libraries/s3.js");
  const probe = new library.S3Client();
  const agent = { keepAlive: true, maxSockets: MOST_REQUESTS };
  const settings = {
    region: await probe.config.region().catch(() => process.env.AWS_DEFAULT_REGION || "us-east-1"),
    followRegionRedirects: true,
    // Other servers seldom have a host name for each bucket.
    forcePathStyle: Boolean(process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL),
    maxAttempts: 1,
    requestHandler: {
      ...{ httpAgent: agent, httpsAgent: agent, socketAcquisitionWarningTimeout: 2 ** 30 },
      ...{ connectionTimeout: TIMEOUT_MS.connection, socketTimeout: TIMEOUT_MS.silence },
    },
  };
  const credentials = library.defaultProvider({ ignoreCache: true });
  const failure = await credentials().then(() => undefined, messageOf);
  if (failure === undefined)
    return { library, client: new library.S3Client({ ...settings, credentials }), isAnonymous: false };
  if (!/from any providers/.test(failure))
    throw new InputError(`Cannot get AWS credentials (${failure.split("\n")[0]}). Log in again, or check AWS_PROFILE.`);
  // A public bucket needs none.
  const unsigned = {
    credentials: { accessKeyId: "", secretAccessKey: "" },
    signer: { sign: <Request>(request: Request) => Promise.resolve(request) },
  };
  return { library, client: new library.S3Client({ ...settings, ...unsigned }), isAnonymous: true };
}
