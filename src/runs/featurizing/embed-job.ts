import * as z from "zod";
import { framingSchema, PIXELS } from "../../backbones/backbone.js";
import { assertSelfContained } from "../../backbones/self-contained.js";
import { decodeImage, UnreadableImageError } from "../../data/images/decode.js";
import { decodeQuickly } from "../../data/images/quick/decode-quickly.js";
import { viewOf } from "../../data/images/views.js";
import { IMAGE } from "../../data/store/manifest.js";
import { keyOfImage } from "../../data/store/stamps.js";
import { Session } from "../../engine/graph/session.js";
import type { Tensor } from "../../engine/graph/tensor.js";
import type { JobHandler } from "../../executors/job-handler.js";
import { type JobContext } from "../../executors/job-handler.js";
import { bytesOf, unshared } from "../../io/bytes.js";

const viewSchema = z.strictObject({ key: z.string(), mayMirror: z.boolean() });
export type View = z.infer<typeof viewSchema>;

export const embedJobSchema = z.strictObject({
  /** Of the `backbone` input. Without one, the job gives the pixels themselves. */
  fingerprint: z.string().optional(),
  width: z.int().min(1).max(8192),
  height: z.int().min(1).max(8192),
  whiteLevel: z.int().min(1).max(0xffff).optional(),
  framing: framingSchema.optional(),
  decodesQuickly: z.boolean().optional(),
  /** The length of each encoded image in the `images` input. */
  lengths: z.array(z.int().min(0)),
  /** In place of those, so many images are inputs of their own, named by their numbers, if the worker fetched them. */
  fetched: z.int().min(0).max(1024).optional(),
  /** For each, the view to take of it, if any. A view of no length is one of the image before it. */
  views: z.array(viewSchema.nullable()).optional(),
});

export type EmbedJob = z.infer<typeof embedJobSchema>;

/** For each image, why it could not be read, or null. The outputs hold one row for each null. */
export const embedReplySchema = z.array(z.string().nullable());

/** The key of each image that the worker fetched, or null; and the usual reply for those that have a key. */
export const fetchedReplySchema = z.object({ keys: z.array(z.hash("sha256").nullable()), failures: embedReplySchema });

/** Decodes images and runs a backbone on them. */
export const embedJob: JobHandler = async (raw, job) => {
  const params = embedJobSchema.parse(raw);
  const { fingerprint, width, height, views = [] } = params;
  const { files, replyOf } = filesOf(params, job);
  const load = () => {
    const model = unshared(job.reader.read(job.input("backbone")));
    assertSelfContained(model);
    return Session.create(model);
  };
  const session = fingerprint && (await job.memory.remember("backbone", load, fingerprint));

  const failures: (string | null)[] = [];
  const rows: Record<string, Tensor>[] = [];
  const decode = decoderFor(params);
  let [started, last]: [number, Promise<Uint8Array> | undefined] = [0, undefined];
  const decodeOnce = (file: Uint8Array) => (last = (views[started++] && file.length === 0 && last) || decode(file));
  for await (const image of decodeAhead(files, decodeOnce)) {
    const view = views[failures.length];
    const isReadable = image instanceof Uint8Array;
    failures.push(isReadable ? null : image.message);
    if (!isReadable) continue;
    const data = view ? viewOf(image, params, view.key, view.mayMirror) : image;
    // A batch of one is the fastest for small CNNs, and makes each row independent of its neighbours.
    const pixels: Tensor = { type: "uint8", shape: [1, height, width, 3], data };
    rows.push(session ? await session.run({ [PIXELS]: pixels }) : { [IMAGE]: pixels });
  }
  const outputs = Object.keys(rows[0] ?? {}).map(
    (name) => [name, joined(rows.map((row) => bytesOf(row[name]!.data)))] as const,
  );
  return { value: replyOf(failures), outputs: Object.fromEntries(outputs) };
};

export function filesOf({ lengths, fetched }: EmbedJob, job: JobContext) {
  if (fetched === undefined) {
    const images = job.reader.read(job.input("images"));
    let offset = 0;
    const files = lengths.map((length) => images.subarray(offset, (offset += length)));
    return { files, replyOf: (failures: (string | null)[]) => failures };
  }
  const objects = Array.from({ length: fetched }, (_, at) =>
    job.inputNames.includes(`${at}`) ? job.reader.read(job.input(`${at}`)) : undefined,
  );
  const keys = objects.map((bytes) => (bytes ? keyOfImage(bytes) : null));
  return {
    files: objects.filter((bytes) => bytes !== undefined),
    replyOf: (failures: (string | null)[]) => ({ keys, failures }),
  };
}

export function decoderFor({ width, height, framing, decodesQuickly, whiteLevel }: Omit<EmbedJob, "lengths">) {
  return async (file: Uint8Array): Promise<Uint8Array> =>
    (decodesQuickly && (await decodeQuickly(file, { width, height, framing }))) ||
    decodeImage(file, { width, height, framing }, whiteLevel);
}

/** Decodes each image while the one before it is in use, so that no core idles during a hand-over between threads. */
async function* decodeAhead(files: Uint8Array[], decode: (file: Uint8Array) => Promise<Uint8Array>) {
  const start = (file: Uint8Array | undefined) => file && decode(file).catch((error: unknown) => error);
  let next = start(files[0]);
  for (let index = 1; next; index++) {
    const result = await next;
    next = start(files[index]);
    if (result instanceof Uint8Array || result instanceof UnreadableImageError) yield result;
    else throw result;
  }
}

// Not Buffer.concat, whose small results share a buffer that could not be handed over.
function joined(rows: readonly Uint8Array[]): Uint8Array {
  const all = new Uint8Array(rows.length * rows[0]!.length);
  rows.forEach((row, index) => all.set(row, index * row.length));
  return all;
}
