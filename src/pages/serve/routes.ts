import type { HttpBindings } from "@hono/node-server";
import { Hono } from "hono";
import { cors } from "hono/cors";
import { basename, resolve } from "node:path";
import { InputError, messageOf } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { sha256 } from "../../io/sha256.js";
import { whyNoHeatMap } from "../../runs/model/heat-map.js";
import { type LoadedRun, noHeatMapsFor } from "../../runs/model/loaded-run.js";
import { htmlPage } from "../html.js";
import { thumbnailOf } from "../thumbnails.js";
import { type Access, originsOf, ownSiteOnly, withToken } from "./access.js";
import { Intake, type Limits } from "./intake.js";
import { ServerMetrics } from "./metrics.js";
import { Refusal } from "./refusal.js";

/** What `/model` gives. */
export interface ModelFacts {
  /** It changes with the weights and the thresholds. */
  id: string;
  name: string;
  task: string;
  classes: number;
  /** Why there are no heat maps. */
  noHeatMaps: string | undefined;
}

/** What the page is given. Anybody may load it, so behind a token it says nothing of the model. */
export interface TryView {
  model: ModelFacts | undefined;
}

const PREVIEW_SIDE = 640;

export async function routesOf(run: LoadedRun, settings: Access & { top: number }, limits: Limits, monitor: Monitor) {
  const [intake, metrics, facts] = [new Intake(limits), new ServerMetrics(), await factsOf(run)];
  const view: TryView = { model: settings.token === undefined ? facts : undefined };
  const page = htmlPage(`${view.model?.name ?? "Model"}: try the model`, [], { kind: "try", view });
  const [app, origins, authorized] = [new Hono<{ Bindings: HttpBindings }>(), originsOf(settings), withToken(settings)];
  app.post("/predict", async (context, next) => {
    const started = performance.now();
    await next();
    metrics.count(context.res.status, (performance.now() - started) / 1000);
  });
  app.use(ownSiteOnly(settings));
  if (origins.length > 0)
    app.use(cors({ origin: origins.includes("*") ? "*" : origins, exposeHeaders: ["Retry-After"] }));

  app.get("/", (context) => context.html(page));
  app.get("/health", (context) => context.json({ status: "ok" }));
  app.get("/model", authorized, (context) => context.json(facts));
  app.get("/metrics", authorized, (context) =>
    context.body(metrics.text(intake.waiting), 200, { "Content-Type": "text/plain; version=0.0.4; charset=utf-8" }),
  );
  app.post("/predict", authorized, async (context) => {
    context.header("Headstart-Model", facts.id);
    const options = { top: settings.top, strict: true, ...optionsIn(context.req.query()) };
    const { incoming } = context.env;
    const checkWanted = () => {
      if (incoming.socket.destroyed) throw new Refusal(400, "The client has gone.");
    };
    const prediction = await intake.admit(incoming, async (image) => {
      const [found] = await run.predict(image, options, checkWanted);
      const preview = options.isForPage && (await thumbnailOf(image.bytes!, PREVIEW_SIDE, run.model.whiteLevel));
      return { ...(found as object), ...(preview && { preview }) };
    });
    metrics.unfamiliar += Number((prediction as { unfamiliar?: boolean }).unfamiliar === true);
    return context.json(prediction);
  });
  for (const [path, Allow] of Object.entries({
    "/": "GET, HEAD",
    "/health": "GET, HEAD",
    "/model": "GET, HEAD",
    "/metrics": "GET, HEAD",
    "/predict": "POST",
  })) {
    app.all(path, (context) => context.json({ error: `${path} takes only ${Allow}.` }, 405, { Allow }));
  }
  app.notFound((context) =>
    context.json({ error: "Not found. The routes are /, /predict, /model, /health and /metrics." }, 404),
  );
  return app.onError((error, context) => {
    if (error instanceof Refusal) return context.json({ error: error.message }, error.status, error.headers);
    if (error instanceof InputError) return context.json({ error: error.message }, 400);
    monitor.emit({ type: "notice", code: "request-failed", message: `A request failed: ${messageOf(error)}` });
    return context.json({ error: "The server failed at this request. Its log has the cause." }, 500);
  });
}

function optionsIn({ top, ...switches }: Record<string, string>) {
  if (top !== undefined && !/^[1-9]\d{0,8}$/.test(top)) throw new Refusal(400, "?top must be a whole number from 1.");
  const isOn = (name: string) => {
    const value = switches[name] ?? "false";
    if (!/^(|1|true|0|false)$/i.test(value)) throw new Refusal(400, `?${name} must be true or false.`);
    return !/^(0|false)$/i.test(value);
  };
  return { ...(top && { top: Number(top) }), heatMaps: isOn("explain"), isForPage: isOn("preview") };
}

async function factsOf({ model, task }: LoadedRun): Promise<ModelFacts> {
  return {
    id: sha256(model.file, JSON.stringify([model.labels, model.details])).slice(0, 16),
    name: basename(resolve(model.folder)),
    task: task.name,
    classes: model.labels.length,
    noHeatMaps: task.hasOwnHeatMaps
      ? undefined
      : "explain" in task.options.predict
        ? await whyNoHeatMap(model)
        : noHeatMapsFor(task),
  };
}
