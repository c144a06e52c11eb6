import type { Executor } from "../../executors/executor.js";
import { embedImages, type Embedded } from "../featurizing/embed-images.js";
import { encodingOf } from "./predict-images.js";
import type { TrainedModel } from "./trained-model.js";

interface Caller {
  resolve(embedded: Embedded): void;
  reject(reason: unknown): void;
}

/** Embeds images that come one by one. Those that had to wait for a thread share a job, which costs less and gives the same rows. */
export class EmbeddingLine {
  readonly #model: TrainedModel;
  readonly #executor: Executor;
  readonly #waiting: { item: Caller; bytes: Uint8Array }[] = [];
  #busyThreads = 0;

  constructor(model: TrainedModel, executor: Executor) {
    this.#model = model;
    this.#executor = executor;
  }

  embed(bytes: Uint8Array): Promise<Embedded> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ item: { resolve, reject }, bytes });
      if (this.#busyThreads < this.#executor.threads) void this.#work();
    });
  }

  async #work(): Promise<void> {
    this.#busyThreads++;
    while (this.#waiting.length > 0) {
      const share = this.#waiting.splice(0, Math.ceil(this.#waiting.length / this.#executor.threads));
      try {
        for await (const image of embedImages(share, encodingOf(this.#model), this.#executor))
          image.item.resolve(image);
      } catch (error) {
        for (const { item } of share) item.reject(error);
      }
    }
    this.#busyThreads--;
  }
}
