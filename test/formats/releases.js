import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { readJson } from "../support/jobs.js";

/** The folders here that hold what a release wrote. */
export const VERSIONS = ["v1", "v2"];

export const fixture = (version, ...parts) => join(projectRoot, "test/formats", version, ...parts);

/** The unfinished twins of a finished run, each with the stage that it was stopped in. */
export function interruptionsOf(version, name) {
  return readdirSync(fixture(version)).flatMap((folder) => {
    const match = new RegExp(`^${name}-(?:interrupted|in-(\\w+))$`).exec(folder);
    return match ? [{ folder, stage: match[1] ?? "train" }] : [];
  });
}

/** A new folder with the inputs, and with a finished run and its twins as the release left them. See the READMEs. */
export function restore(version, name) {
  const root = scratchFolder();
  const copy = (from, to) => existsSync(from) && cpSync(from, join(root, to), { recursive: true });
  copy(fixture("v1", "inputs"), "inputs");
  for (const part of ["inputs", "store", name]) copy(fixture(version, part), part);
  for (const { folder, stage } of interruptionsOf(version, name)) {
    copy(fixture(version, folder), folder);
    const hasBegun = readJson(root, folder, "run.json").status === "training";
    for (const part of [stage !== "featurize" && "features", hasBegun && "backbone.onnx"].filter(Boolean)) {
      if (!existsSync(join(root, folder, part))) copy(fixture(version, name, part), join(folder, part));
    }
  }
  for (const file of readdirSync(root, { recursive: true }).filter((path) => path.endsWith(".json"))) {
    const absolute = (_, path) => JSON.stringify(join(root, path));
    writeFileSync(join(root, file), readFileSync(join(root, file), "utf8").replace(/"\.\/(.*?)"/g, absolute));
  }
  return root;
}
