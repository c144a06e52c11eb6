import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { importEmbeddings } from "../../dist/index.js";
import { npyHeader } from "../../dist/io/npy.js";
import { Random } from "../../dist/random.js";

/** A store of 640 training rows in overlapping clusters, so that every step changes the weights. */
export async function smallStore(folder, { dimension = 32, classes = 4 } = {}) {
  const [rows, random] = [800, new Random("small store")];
  const labelOf = (row) => row % classes;
  const values = Float32Array.from({ length: rows * dimension }, (_, index) => {
    return 3 * random.fraction() + Number(labelOf(Math.floor(index / dimension)) === (index % dimension) % classes);
  });
  const [features, labels, out] = ["features.npy", "labels.txt", "store"].map((name) => join(folder, name));
  writeFileSync(features, Buffer.concat([npyHeader("float32", [rows, dimension]), new Uint8Array(values.buffer)]));
  writeFileSync(labels, Array.from({ length: rows }, (_, row) => `class ${labelOf(row)}\n`).join(""));
  await importEmbeddings(features, { labels, out, validation: 0.1, test: 0.1 });
  return out;
}
