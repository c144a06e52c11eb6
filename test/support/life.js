// Small photos and a tiny backbone, for tests of what commands do to their folders.
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { projectRoot, scratchFolder } from "./folders.js";
import { solidPng, writeTree } from "./images.js";

export const TINY = { backbone: join(projectRoot, "test/formats/v1/inputs/tiny.onnx"), preprocess: "tf", workers: 1 };

/** `count` plain pictures of each class. Another `shade` gives other pictures of the same classes. */
export async function tintedFiles(count, shade = 0) {
  const files = {};
  for (const [channel, label] of ["red", "green", "blue"].entries()) {
    for (let i = 0; i < count; i++)
      files[`${label}/${i}.png`] = await solidPng([shade, 9 * i, 40].with(channel, 250 - 7 * i - shade));
  }
  return files;
}

export const tintedFolder = async (count = 8, shade = 0) => writeTree(scratchFolder(), await tintedFiles(count, shade));

/** The hash of every file under a folder, by path. Undefined where there is no folder. */
export function snapshot(folder) {
  if (!existsSync(folder)) return undefined;
  const hashOf = (path) =>
    statSync(path).isFile() ? createHash("sha1").update(readFileSync(path)).digest("hex") : "folder";
  return Object.fromEntries(readdirSync(folder, { recursive: true }).map((name) => [name, hashOf(join(folder, name))]));
}

/** Options that abort a command at the first event that `isTime`. */
export function stoppingAt(isTime) {
  const controller = new AbortController();
  return { signal: controller.signal, onProgress: (event) => isTime(event) && controller.abort() };
}

export const inFeaturizing = () => stoppingAt(({ stage }) => stage === "featurize");
export const inTraining = () => stoppingAt(({ type, round }) => type === "round" && round === 2);
