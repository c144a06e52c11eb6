import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { toFloat16 } from "../../dist/io/float16.js";
import { scratchFolder } from "../support/folders.js";

/** Repeatable values between -`spread` and `spread`, around `centre`. */
export function noise(length, seed, spread = 0.5, centre = 0) {
  return Float32Array.from({ length }, (_, at) => centre + spread * Math.sin(seed * 131.7 + at * at * 0.731));
}

function stored(values, quantization) {
  if (!quantization || values instanceof Int32Array) return { data: values };
  if (quantization === "float16") return { data: toFloat16(values), quantization: { dtype: quantization } };
  const [Levels, top] = quantization === "uint8" ? [Uint8Array, 255] : [Uint16Array, 65535];
  const min = Math.min(...values);
  const scale = (Math.max(...values) - min) / top || 1;
  const data = Levels.from(values, (value) => Math.round((value - min) / scale));
  return { data, quantization: { dtype: quantization, min, scale } };
}

/** Writes a TF.js model with two shards, from weights given as `{ name, shape, data }`. Returns its model.json. */
export function saveTfjs(modelTopology, weights, quantization) {
  const folder = scratchFolder();
  const encoded = weights.map(({ data }) => stored(data, quantization));
  const specs = weights.map(({ name, shape, data }, index) => ({
    name,
    shape,
    dtype: data instanceof Int32Array ? "int32" : "float32",
    quantization: encoded[index].quantization,
  }));
  const bytes = Buffer.concat(encoded.map(({ data }) => Buffer.from(data.buffer, data.byteOffset, data.byteLength)));
  writeFileSync(join(folder, "one.bin"), bytes.subarray(0, 7));
  writeFileSync(join(folder, "two.bin"), bytes.subarray(7));
  const weightsManifest = [{ paths: ["one.bin", "two.bin"], weights: specs }];
  writeFileSync(join(folder, "model.json"), JSON.stringify({ modelTopology, weightsManifest }));
  return join(folder, "model.json");
}

/** Saves a layers model with fresh weights, so that no bias is 0 and no variance 1. */
export function saveLayers(model, quantization) {
  const weights = model.weights.map(({ originalName: name, shape }, seed) => {
    const length = shape.reduce((a, b) => a * b);
    return { name, shape, data: noise(length, seed, 0.4, /variance|gamma/.test(name) ? 1 : 0) };
  });
  return saveTfjs(model.toJSON(null, false), weights, quantization);
}
