import { resolve } from "node:path";
import { readImageFile } from "./image-file.js";

export class ImageReader {
  readonly #root: string;
  constructor(root: string) {
    this.#root = root;
  }
  read(path: string): Promise<Uint8Array> {
    return readImageFile(resolve(this.#root, path));
  }
  async close(): Promise<void> {}
}
