// Observes, from outside, what programs can depend on: exports, flags, routes and the fields of JSON results and files.
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import * as api from "../../dist/index.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { clusters, headstart, readCsv, readJson, writeEmbeddings } from "../support/jobs.js";
import { eventsOf } from "../support/redis.js";
import { fixture, restore, VERSIONS } from "./releases.js";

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
  // These are keyed by the names of files.
  const nameOf = (key) => (path.endsWith(".checksums") ? "*" : key);
  return Object.entries(value).flatMap(([key, item]) => fieldsOf(item, `${path}.${nameOf(key)}`));
}

/** Uses every function, and lists the fields that came back, each with its type. */
export async function jsonFields() {
  const folder = scratchFolder();
  for (const version of VERSIONS) cpSync(fixture(version, "inputs"), folder, { recursive: true });
  const at = (...parts) => join(folder, ...parts);
  const lines = (...parts) =>
    readFileSync(at(...parts), "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
  const [tiny, workers] = [{ backbone: at("tiny.onnx"), preprocess: "tf" }, 1];
  // Only splits of the user's own are sure to have copies on both sides.
  cpSync(at("photos"), at("overlap/train"), { recursive: true });
  cpSync(at("photos/red/0.png"), at("overlap/test/red/0.png"));
  cpSync(at("stripes/down/0.png"), at("overlap/test/blue/0.png"));

  const [photo, stripes, scene] = ["photos/red/0.png", "stripes/down/1.png", "scenes/val/images/0.png"];
  const jobs = {
    classify: ["photos", "photos", { ...tiny, epochs: 2 }],
    searched: [
      "stripes",
      stripes,
      { ...tiny, labels: at("grouped.csv"), groupColumn: "roll", depthWeight: 1, epochs: 2, dashboard: true },
    ],
    leaky: [
      "overlap",
      photo,
      {
        backbone: at("wide.onnx"),
        preprocess: "tf",
        fast: true,
        search: false,
        epochs: 2,
        replicas: 2,
        strategy: "dynamic",
      },
    ],
    cnn: ["photos", photo, { network: "cnn", imageSize: 4, hidden: [4], epochs: 1 }],
    multilabel: ["stripes", stripes, { ...tiny, task: "multilabel", labels: at("multilabel.csv"), epochs: 2 }],
    segment: ["scenes", scene, { ...tiny, task: "segment", imageSize: 64, ignoreLabel: 9, epochs: 1 }],
    forecast: ["events.csv", "events.csv", { task: "forecast", entityColumn: "item", valueColumn: "sold", epochs: 1 }],
  };
  const seen = {};
  const add = (name, value) => (seen[name] ??= []).push(value);
  // This event comes before the log begins.
  const onProgress = (event) => event.type === "serving" && add("event serving", event);
  for (const [name, [data, fresh, options]] of Object.entries(jobs)) {
    const [out, { labels }] = [at(name), options];
    const explain = name !== "segment" && name !== "forecast";
    seen[`run ${name}`] = await api.run(at(data), { ...options, workers, out, onProgress });
    seen[`evaluate ${name}`] = await api.evaluate(out, at(data), { workers, labels, split: "all" });
    seen[`predict ${name}`] = await api.predict(out, at(fresh), { workers, ...(explain && { explain: at("maps") }) });
    seen[`export ${name}`] = await api.exportModel(out, { out: at(`${name}.onnx`) });
    for (const file of ["run.json", "metrics.json"]) seen[`${file} ${name}`] = readJson(out, file);
    seen[`manifest.json ${name}`] = readJson(out, "features/manifest.json");
    seen[`examples.jsonl ${name}`] = lines(name, "features/examples.jsonl");
    seen[`predictions.csv ${name}`] = readCsv(out, "predictions.csv");
    for (const event of eventsOf(out)) {
      add(`event ${event.type}`, event);
      if (event.stage) add(`event ${event.type} ${event.stage}`, { done: event.done, unit: event.unit });
    }

    const file = at(name === "classify" ? photo : fresh);
    const model = await api.loadModel(out, { workers });
    seen[`loadModel ${name}`] = model;
    seen[`model.predict ${name}`] = await model.predict(file, explain ? { explain } : {}).finally(model.close);
    if (name === "forecast") continue;
    const server = await api.serve(out, { workers, port: 0 });
    const post = async (query, body) => (await fetch(`${server.url}predict${query}`, { method: "POST", body })).json();
    try {
      seen.serve = server;
      seen[`POST /predict ${name}`] = await post(explain ? "?explain&top=2" : "", readFileSync(file));
      seen["POST /predict refusal"] = await post("", "no image");
      seen["/health"] = await (await fetch(`${server.url}health`)).json();
    } finally {
      await server.close();
    }
  }
  const { features, labels } = writeEmbeddings(clusters());
  seen.featurize = await api.featurize(at("photos"), { ...tiny, workers, out: at("store") });
  seen.import = await api.importEmbeddings(features, { labels, out: at("imported") });
  seen.train = await api.train(at("imported"), { workers, epochs: 1, search: false, out: at("trained") });
  seen.export = seen["export classify"];
  seen["export tfjs"] = await api.exportModel(at("searched"), { format: "tfjs", out: at("tfjs") });
  seen["evaluate unseen"] = await api.evaluate(at("classify"), at("photos"), { workers });
  seen["suspects.csv"] = readCsv(at("searched/suspects.csv"));
  seen.inspect = await api.inspect(at("photos"));
  seen.scale = await api.scale(at("imported"), { workers, trialSeconds: 0.02, epochs: 1 });
  seen.backbones = await api.backbones();
  seen.layers = await api.backboneLayers(tiny.backbone);
  seen["examples.jsonl"] = lines("store/examples.jsonl");
  seen.dashboard = await api.dashboard(at("classify"));
  try {
    seen["/status"] = await (await fetch(`${seen.dashboard.url}status`)).json();
  } finally {
    await seen.dashboard.close();
  }
  return [...new Set(Object.entries(seen).flatMap(([name, value]) => fieldsOf(value, name)))];
}

/** What each route answers: its status and type, and each of its Prometheus metrics with its kind. */
export async function routes() {
  const root = restore("v2", "head");
  const [out, image] = [join(root, "head"), readFileSync(join(root, "inputs/stripes/down/1.png"))];
  const form = new FormData();
  form.append("image", new Blob([image]), "1.png");
  // This writes the report.
  await api.evaluate(out);
  const servers = {
    serve: [
      () => api.serve(out, { workers: 1, port: 0 }),
      [
        ["POST /predict", image],
        ["POST /predict?top=2&explain", form],
        ["POST /predict?top=0", image],
        ["GET /predict"],
        ["GET /"],
        ["GET /health"],
        ["HEAD /health"],
        ["GET /metrics"],
        ["GET /absent"],
      ],
    ],
    dashboard: [
      () => api.dashboard(out),
      [
        ["GET /"],
        ["GET /status"],
        ["GET /stream"],
        ["GET /report"],
        ["GET /metrics"],
        ["POST /status"],
        ["GET /absent"],
      ],
    ],
  };
  const seen = [];
  for (const [name, [start, requests]] of Object.entries(servers)) {
    const { url, close } = await start();
    try {
      for (const [request, body] of requests) {
        const [method, path] = request.split(" ");
        const response = await fetch(new URL(path, url), { method, body });
        seen.push(`${name} ${request}: ${response.status} ${response.headers.get("Content-Type").split(";")[0]}`);
        if (path !== "/metrics") await response.body?.cancel();
        else
          for (const [, metric] of (await response.text()).matchAll(/^# TYPE (.*)/gm)) seen.push(`${name} ${metric}`);
      }
    } finally {
      await close();
    }
  }
  return seen;
}
