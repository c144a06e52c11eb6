// Models and embeddings that scripts/reference-models.py had transformers and timm write.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { loadBackbone } from "../../dist/backbones/load.js";
import { Session } from "../../dist/engine/graph/session.js";
import { paint } from "../support/images.js";
import { recordingMonitor } from "../support/monitor.js";

export const referenceModel = (name) => fileURLToPath(new URL(`architectures/${name}`, import.meta.url));
export const REFERENCES = JSON.parse(readFileSync(referenceModel("expected.json")));

export function pixels(side) {
  const level = (x, y, channel) =>
    (((x * x) >> 4) + y * (channel + 2) + Math.floor(x / 5) * Math.floor(y / 7) * 29) % 256;
  const data = new Uint8Array(paint(side, side, (x, y) => [0, 1, 2].map((channel) => level(x, y, channel))));
  return { type: "uint8", shape: [1, side, side, 3], data };
}

/** How far a backbone's embedding is from the expected one, as a share of that one's length. A cosine of 0.9999 allows 0.014. */
export async function distanceTo(expected, backbone, imageSize) {
  const { model } = await loadBackbone({ backbone, imageSize, preprocess: "tf" }, recordingMonitor());
  const session = await Session.create(model);
  const { features } = await session.run({ pixels: pixels(imageSize) }).finally(() => session.release());
  if (features.data.length !== expected.length) return Infinity;
  return Math.hypot(...expected.map((value, at) => value - features.data[at])) / Math.hypot(...expected);
}
