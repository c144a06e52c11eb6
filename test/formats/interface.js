// Observes, from outside, what programs can depend on: exports, flags and the fields of JSON results and files.
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import * as api from "../../dist/index.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { clusters, headstart, readJson, writeEmbeddings } from "../support/jobs.js";

/** The names in `index.d.ts`, which has the types as well as the values. */
export function exportedNames() {
  const lists = readFileSync(join(projectRoot, "dist/index.d.ts"), "utf8").matchAll(/^export (?:type )?\{(.*?)\}/gms);
  const declared = [...lists].flatMap(([, list]) => list.split(",").map((name) => name.trim().split(" ").at(-1)));
  return declared.filter(Boolean).map((name) => `${name in api ? typeof api[name] : "type"} ${name}`);
}

/** Each flag as "command --flag", with " <value>" where it takes one, and once more for each of its choices. */
export async function flagsOf(command) {
  const { stdout } = await headstart([command, "--help"]);
  return [...stdout.matchAll(/^ {2}(--[a-z-]+)(?: <([^>]+)>)?/gm)].flatMap(([, flag, value]) => [
    `${command} ${flag}${value ? " <value>" : ""}`,
    ...(value?.includes("|") ? value.split("|").map((choice) => `${command} ${flag} ${choice}`) : []),
  ]);
}

function fieldsOf(value, path) {
  if (value === null || value === undefined) return [];
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`));
  if (typeof value !== "object") return [`${path}: ${typeof value}`];
  return Object.entries(value).flatMap(([key, item]) => fieldsOf(item, `${path}.${key}`));
}

/** Uses every function once, and lists the fields that came back, each with its type. */
export async function jsonFields() {
  const folder = scratchFolder();
  cpSync(join(projectRoot, "test/formats/v1/inputs"), folder, { recursive: true });
  const at = (...parts) => join(folder, ...parts);
  const lines = (...parts) =>
    readFileSync(at(...parts), "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
  const [tiny, workers] = [{ backbone: at("tiny.onnx"), preprocess: "tf" }, 1];
  const jobs = {
    classify: ["photos", "photos", { ...tiny, epochs: 2 }],
    segment: ["scenes", "scenes/val/images", { ...tiny, imageSize: 64, ignoreLabel: 9, epochs: 1 }],
    forecast: ["events.csv", "events.csv", { entityColumn: "item", valueColumn: "sold", epochs: 1 }],
  };
  const seen = {};
  for (const [task, [data, fresh, options]] of Object.entries(jobs)) {
    seen[`run ${task}`] = await api.run(at(data), { ...options, task, workers, out: at(task) });
    seen[`evaluate ${task}`] = await api.evaluate(at(task), at(data), { workers, split: "all" });
    seen[`predict ${task}`] = await api.predict(at(task), at(fresh), { workers });
    seen[`run.json ${task}`] = readJson(at(task, "run.json"));
    seen[`manifest.json ${task}`] = readJson(at(task, "features/manifest.json"));
  }
  const { features, labels } = writeEmbeddings(clusters());
  seen.featurize = await api.featurize(at("photos"), { ...tiny, workers, out: at("store") });
  seen.import = await api.importEmbeddings(features, { labels, out: at("imported") });
  seen.export = await api.exportModel(at("classify"), { out: at("model.onnx") });
  seen.inspect = await api.inspect(at("photos"));
  seen.scale = await api.scale(at("imported"), { workers, trialSeconds: 0.02, epochs: 1 });
  seen.backbones = await api.backbones();
  seen.layers = await api.backboneLayers(tiny.backbone);
  seen["examples.jsonl"] = lines("store/examples.jsonl");
  for (const event of lines("classify/events.jsonl")) (seen[`event ${event.type}`] ??= []).push(event);
  const dashboard = await api.dashboard(at("classify"));
  try {
    seen["/status"] = await (await fetch(`${dashboard.url}status`)).json();
  } finally {
    await dashboard.close();
  }
  return [...new Set(Object.entries(seen).flatMap(([name, value]) => fieldsOf(value, name)))];
}
