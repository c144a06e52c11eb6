import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { create } from "tar";
import { listImages } from "../../dist/data/layouts/list-images.js";
import { projectRoot, scratchFolder } from "./folders.js";
import { writeTree } from "./images.js";
import { recordingMonitor } from "./monitor.js";

export const empty = (...paths) => Object.fromEntries(paths.map((path) => [path, ""]));

export async function list(files, { input = "", labels, ...options } = {}) {
  const [root, monitor] = [writeTree(scratchFolder(), files), recordingMonitor()];
  const tables = labels && [labels].flat().map((name) => join(root, name));
  const { images, skipped, root: found } = await listImages(join(root, input), { ...options, labels: tables }, monitor);
  return {
    images,
    skipped,
    root: found,
    rows: images.map(({ path, label, split }) => `${path} ${label} ${split}`),
    notices: Object.fromEntries(monitor.ofType("notice").map(({ code, message }) => [code, message])),
    summary: monitor.ofType("data")[0],
  };
}

export const refuses = (files, options, message) =>
  assert.rejects(list(files, options), { name: "InputError", message });

export const fixture = (name) => readFileSync(join(projectRoot, "test/data/fixtures", name));

export const tarOf = (files, options = {}) =>
  create(
    { sync: true, portable: true, noMtime: true, cwd: writeTree(scratchFolder(), files), ...options },
    Object.keys(files),
  ).read();
