import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import * as tf from "@tensorflow/tfjs";
import "@tensorflow/tfjs-backend-wasm";
import { Session } from "../../dist/engine/graph/session.js";

export { tf };

export async function useWasm() {
  tf.env().set("PROD", true);
  await tf.setBackend("wasm");
}

/** Repeatable images with both smooth shapes and noise, as NHWC bytes. */
export function testPixels(batch, height, width) {
  const data = Uint8Array.from({ length: batch * height * width * 3 }, (_, at) => {
    const [channel, x, y] = [at % 3, Math.floor(at / 3) % width, Math.floor(at / 3 / width)];
    return 112 + 100 * Math.sin(x / (9 + 4 * channel)) * Math.cos(y / 13 + channel) + ((at * 7919) % 41);
  });
  return { type: "uint8", shape: [batch, height, width, 3], data };
}

export function tensorOf({ data, shape }) {
  return tf.tensor(Float32Array.from(data), shape);
}

export async function runBackbone({ model }, pixels) {
  const session = await Session.create(model);
  try {
    return await session.run({ pixels });
  } finally {
    await session.release();
  }
}

/** Lets TF.js load a model.json from disk. */
export function fromDisk(path) {
  const json = JSON.parse(readFileSync(path, "utf8"));
  const loadWeights = async (manifest) => {
    const shards = manifest.flatMap(({ paths }) => paths.map((shard) => readFileSync(join(dirname(path), shard))));
    return [manifest.flatMap(({ weights }) => weights), new Uint8Array(Buffer.concat(shards)).buffer];
  };
  return { load: () => tf.io.getModelArtifactsForJSON(json, loadWeights) };
}
