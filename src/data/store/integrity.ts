import { open, stat } from "node:fs/promises";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { FEATURES } from "../../backbones/backbone.js";
import { byteLengthOf } from "../../engine/graph/tensor.js";
import { NPY_HEADER_BYTES } from "../../io/npy.js";
import { keysFile, shardFile, type Manifest, type Shard } from "./manifest.js";

const CHUNK_BYTES = 2 ** 22;
// No backbone gives so many exact zeros on end, but a lost disk block does.
const ZERO_RUN = { least: 256, most: 2048 };

/** Reads a store's files, and says what is wrong with them. */
export class Inspector {
  /** Of the files that were found whole. */
  readonly checksums = new Map<string, number>();
  readonly #folder: string;
  readonly #buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** The first fault among a shard's files, as "<path> is ...". */
  async faultInShard(manifest: Manifest, shard: Shard): Promise<string | undefined> {
    for (const [column, spec] of Object.entries(manifest.columns)) {
      const [name, rowBytes] = [shardFile(column, shard), byteLengthOf(spec)];
      const { size } = await stat(join(this.#folder, name)).catch(() => ({ size: 0 }));
      if (size !== NPY_HEADER_BYTES + shard.rows * rowBytes)
        return `${join(this.#folder, name)} is missing or has the wrong size`;
      // Zeroed rows are the one damage that shows without a checksum.
      const showsZeros = !manifest.checksums && manifest.backbone && column === FEATURES && rowBytes >= ZERO_RUN.least;
      const fault = await this.faultIn(
        manifest,
        name,
        showsZeros ? Buffer.alloc(Math.min(rowBytes, ZERO_RUN.most)) : undefined,
      );
      if (fault) return fault;
    }
    return this.faultIn(manifest, keysFile(shard));
  }

  async faultIn({ checksums }: Manifest, name: string, forbidden?: Buffer): Promise<string | undefined> {
    const path = join(this.#folder, name);
    const file = await open(path).catch(() => undefined);
    if (!file) return `${path} is missing or cannot be read`;
    try {
      let checksum = 0;
      for (let read; (read = (await file.read(this.#buffer)).bytesRead) > 0;) {
        checksum = crc32(this.#buffer.subarray(0, read), checksum);
        if (forbidden && this.#buffer.subarray(0, read).includes(forbidden))
          return `${path} is damaged: some of it is zeroed`;
      }
      if (checksums && checksums[name] !== checksum) return `${path} is damaged: its checksum does not match`;
      this.checksums.set(name, checksum);
      return undefined;
    } finally {
      await file.close();
    }
  }
}
