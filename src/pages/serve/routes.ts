import { basename, resolve } from "node:path";
import type { HttpBindings } from "@hono/node-server";
import { Hono } from "hono";
import { cors } from "hono/cors";
import { InputError, messageOf } from "../../errors.js";
import type { Monitor } from "../../events.js";
import { whyNoHeatMap } from "../../runs/model/heat-map.js";
import { noHeatMapsFor, type LoadedRun } from "../../runs/model/loaded-run.js";
import { htmlPage } from "../html.js";
import { originsOf, ownSiteOnly, withToken, type Access } from "./access.js";
import { Intake, type Limits } from "./intake.js";
import { ServerMetrics } from "./metrics.js";
import { Refusal } from "./refusal.js";

/** What the page is given. Anybody may load it, so behind a token it says nothing of the model. */
export interface TryView {
  title: string;
  classes: number | undefined;
  needsToken: boolean;
  /** Why there are no heat maps. */
  noHeatMaps: string | undefined;
}

export async function routesOf(run: LoadedRun, settings: Access & { top: number }, limits: Limits, monitor: Monitor) {
  const [intake, metrics, page] = [new Intake(limits), new ServerMetrics(), await pageOf(run, settings)];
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
  app.get("/metrics", authorized, (context) =>
    context.body(metrics.text(intake.waiting), 200, { "Content-Type": "text/plain; version=0.0.4; charset=utf-8" }),
  );
  app.post("/predict", authorized, async (context) => {
    const options = { top: settings.top, strict: true, ...optionsIn(context.req.query()) };
    const { incoming } = context.env;
    const checkWanted = () => {
      if (incoming.socket.destroyed) throw new Refusal(400, "The client has gone.");
    };
    const [prediction] = await intake.admit(incoming, (image) => run.predict(image, options, checkWanted));
    metrics.unfamiliar += Number((prediction as { unfamiliar?: boolean }).unfamiliar === true);
    return context.json(prediction);
  });
  for (const [path, Allow] of Object.entries({
    "/": "GET, HEAD",
    "/health": "GET, HEAD",
    "/metrics": "GET, HEAD",
    "/predict": "POST",
  })) {
    app.all(path, (context) => context.json({ error: `${path} takes only ${Allow}.` }, 405, { Allow }));
  }
  app.notFound((context) =>
    context.json({ error: "Not found. The routes are /, /predict, /health and /metrics." }, 404),
  );
  return app.onError((error, context) => {
    if (error instanceof Refusal) return context.json({ error: error.message }, error.status, error.headers);
    if (error instanceof InputError) return context.json({ error: error.message }, 400);
    monitor.emit({ type: "notice", code: "request-failed", message: `A request failed: ${messageOf(error)}` });
    return context.json({ error: "The server failed at this request. Its log has the cause." }, 500);
  });
}

function optionsIn({ top, explain }: Record<string, string>) {
  if (top !== undefined && !/^[1-9]\d{0,8}$/.test(top)) throw new Refusal(400, "?top must be a whole number from 1.");
  const heatMaps = explain !== undefined && /^(|1|true)$/i.test(explain);
  if (explain && !heatMaps && !/^(0|false)$/i.test(explain)) throw new Refusal(400, "?explain must be true or false.");
  return { ...(top && { top: Number(top) }), heatMaps };
}

async function pageOf({ model, task }: LoadedRun, { token }: Access): Promise<string> {
  const needsToken = token !== undefined;
  const view: TryView = {
    title: needsToken ? "Model" : basename(resolve(model.folder)),
    classes: needsToken ? undefined : model.labels.length,
    needsToken,
    noHeatMaps: "explain" in task.options.predict ? await whyNoHeatMap(model) : noHeatMapsFor(task),
  };
  return htmlPage(`${view.title}: try the model`, [], { kind: "try", view });
}
