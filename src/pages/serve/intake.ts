import type { IncomingMessage } from "node:http";
import { imageSize } from "../../data/images/decode.js";
import { plainFile } from "../../data/images/quick/plain-file.js";
import { messageOf } from "../../errors.js";
import { unreadable } from "../../runs/model/predict-images.js";
import type { OneFile } from "../../runs/task.js";
import { busy, Refusal } from "./refusal.js";
import { onlyFileIn } from "./upload.js";

export interface Limits {
  bodyBytes: number;
  /** Of all bodies together, from their first byte to their answer. */
  heldBytes: number;
  pixels: number;
  /** Images that have arrived whole, and have no answer yet. */
  waiting: number;
  headerMs: number;
  bodyMs: number;
}

export function limitsFor(threads: number): Limits {
  const waiting = Math.max(64, 8 * threads);
  return { bodyBytes: 32 * 2 ** 20, heldBytes: 512 * 2 ** 20, pixels: 64e6, waiting, headerMs: 10_000, bodyMs: 30_000 };
}

/** Takes in images, within the limits. A slow upload holds only the bytes that it has sent, and no place in the line. */
export class Intake {
  readonly #limits: Limits;
  #heldBytes = 0;
  waiting = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  async admit<Result>(request: IncomingMessage, use: (image: OneFile) => Promise<Result>): Promise<Result> {
    this.#checkBytes(Number(request.headers["content-length"] ?? 0));
    this.#checkLine();
    const held = { bytes: 0 };
    try {
      const body = await this.#read(request, held);
      this.#checkLine();
      this.waiting++;
      return await this.#imageIn(body, request.headers["content-type"] ?? "")
        .then(use)
        .finally(() => this.waiting--);
    } finally {
      this.#heldBytes -= held.bytes;
    }
  }

  #checkBytes(bytes: number): void {
    const { bodyBytes } = this.#limits;
    if (bytes > bodyBytes)
      throw new Refusal(
        413,
        `The upload is larger than the limit of ${bodyBytes / 2 ** 20} MiB. Send a smaller image.`,
      );
    if (this.#heldBytes > this.#limits.heldBytes) throw busy("Too many large uploads are under way.");
  }

  #checkLine(): void {
    if (this.waiting >= this.#limits.waiting) throw busy(`${this.#limits.waiting} images are waiting already.`);
  }

  async #read(request: IncomingMessage, held: { bytes: number }): Promise<Buffer> {
    const chunks: Buffer[] = [];
    const { bodyMs } = this.#limits;
    let timer: NodeJS.Timeout | undefined;
    try {
      await new Promise((resolve, reject: (error: Error) => void) => {
        const late = () => new Refusal(408, `The upload took more than ${bodyMs / 1000} s.`, { Connection: "close" });
        timer = setTimeout(() => reject(late()), bodyMs);
        request.on("end", resolve).on("error", () => reject(new Refusal(400, "The upload was cut off.")));
        request.on("data", (chunk: Buffer) => {
          chunks.push(chunk);
          this.#heldBytes += chunk.length;
          try {
            this.#checkBytes((held.bytes += chunk.length));
          } catch (refusal) {
            reject(refusal as Refusal);
          }
        });
      });
      return Buffer.concat(chunks);
    } finally {
      clearTimeout(timer);
      request.removeAllListeners("data");
      chunks.length = 0;
    }
  }

  async #imageIn(body: Buffer, type: string): Promise<OneFile> {
    const image = /^multipart\/form-data/i.test(type) ? await onlyFileIn(body, type) : { path: "", bytes: body };
    if (image.bytes.length === 0)
      throw new Refusal(400, "There is no image. Send the file's bytes as the body, or as a multipart upload.");
    const size =
      plainFile(image.bytes) ??
      (await imageSize(image.bytes).catch((error: unknown) => unreadable(image, messageOf(error))));
    const tooLarge = () =>
      new Refusal(413, `The image has more than ${this.#limits.pixels / 1e6} megapixels. Send a smaller one.`);
    if (size instanceof Error) throw /megapixels\.$/.test(size.message) ? tooLarge() : size;
    if (size.width * size.height > this.#limits.pixels) throw tooLarge();
    return image;
  }
}
