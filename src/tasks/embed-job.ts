import { z } from "zod";
import { PIXELS } from "../backbones/backbone.js";
import { assertSelfContained } from "../backbones/self-contained.js";
import { decodeImage, UnreadableImageError } from "../datasets/decode.js";
import type { JobHandler } from "../executors/job-handler.js";
import { Session } from "../graph/session.js";
import { bytesOf } from "../io/bytes.js";

const embedJobSchema = z.strictObject({
  fingerprint: z.string(),
  width: z.int().min(1).max(8192),
  height: z.int().min(1).max(8192),
  /** The length of each encoded image in the `images` input. */
  lengths: z.array(z.int().min(0)),
});

export type EmbedJob = z.infer<typeof embedJobSchema>;

/** For each image, why it could not be read, or null. The outputs hold one row for each null. */
export const embedReplySchema = z.array(z.string().nullable());

/** Decodes images and runs a backbone on them. */
export const embedJob: JobHandler = async (raw, job) => {
  const { fingerprint, width, height, lengths } = embedJobSchema.parse(raw);
  const session = await job.memory.remember(`backbone ${fingerprint}`, () => {
    const model = job.reader.read(job.input("backbone"));
    assertSelfContained(model);
    return Session.create(model);
  });

  const images = job.reader.read(job.input("images"));
  const decoded: (Uint8Array | UnreadableImageError)[] = [];
  let offset = 0;
  // One at a time, so that a worker thread keeps one core busy and no more.
  for (const length of lengths) {
    const pixels = await decodeImage(images.subarray(offset, (offset += length)), { width, height }).catch(
      (error: unknown) => {
        if (error instanceof UnreadableImageError) return error;
        throw error;
      },
    );
    decoded.push(pixels);
  }

  const readable = decoded.filter((pixels) => pixels instanceof Uint8Array);
  const outputs: Record<string, Uint8Array> = {};
  // A batch of one is the fastest for small CNNs, and makes each row independent of its neighbours.
  for (const [row, data] of readable.entries()) {
    const results = await session.run({ [PIXELS]: { type: "uint8", shape: [1, height, width, 3], data } });
    for (const [name, result] of Object.entries(results)) {
      const bytes = bytesOf(result.data);
      (outputs[name] ??= new Uint8Array(readable.length * bytes.length)).set(bytes, row * bytes.length);
    }
  }
  return { value: decoded.map((pixels) => (pixels instanceof Uint8Array ? null : pixels.message)), outputs };
};
