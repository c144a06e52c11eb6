import { createServer, type ServerResponse } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { blankPnm } from "../../data/images/codecs/pnm.js";
import type { Monitor } from "../../events.js";
import type { LoadedRun } from "../../runs/model/loaded-run.js";
import { isLoopback, listen, SAFE_HEADERS } from "../listening.js";
import type { Access } from "./access.js";
import { limitsFor } from "./intake.js";
import { routesOf } from "./routes.js";

/** For a client that does not read its answer. It leaves a heavy model time to work through a full line. */
const IDLE_CONNECTION_MS = 120_000;
/** Longer than a proxy keeps an idle connection, so that it never sends on one that is closing. */
const KEEP_ALIVE_MS = 72_000;

/** `close` takes no new connection, and lets the requests in hand end. */
export async function startModelServer(
  run: LoadedRun,
  settings: Access & { port: number; top: number },
  monitor: Monitor,
  limits = limitsFor(run.threads),
) {
  const app = await routesOf(run, settings, limits, monitor);
  // So that no request waits for a thread to start.
  const blank = { path: "", bytes: blankPnm(8, 8, 3).file };
  await Promise.all(Array.from({ length: run.threads }, () => run.predict(blank, { top: 1, strict: true })));

  const errorHandler = () =>
    Response.json({ error: "The request's address or Host header is invalid." }, { status: 400 });
  const answer = getRequestListener(app.fetch, { overrideGlobalObjects: false, errorHandler });
  const inHand = new Set<ServerResponse>();
  const timeouts = {
    headersTimeout: limits.headerMs,
    requestTimeout: limits.headerMs + limits.bodyMs,
    keepAliveTimeout: KEEP_ALIVE_MS,
    connectionsCheckingInterval: limits.headerMs / 10,
  };
  const closeIfDrained = () => !server.listening && inHand.size === 0 && server.closeAllConnections();
  const server = createServer(timeouts, (request, response) => {
    inHand.add(response.setHeaders(SAFE_HEADERS));
    response.shouldKeepAlive &&= server.listening;
    response.on("close", () => (inHand.delete(response), closeIfDrained()));
    void answer(request, response);
  }).setTimeout(IDLE_CONNECTION_MS);
  // A pipelined response that waits for its turn is never told that its connection has closed.
  server.on("connection", (socket) =>
    socket.on("close", () => {
      for (const response of inHand) if (response.req.socket === socket) inHand.delete(response);
      closeIfDrained();
    }),
  );
  const url = await listen(server, settings);
  if (!isLoopback(settings.host) && settings.token === undefined) {
    const message = `Warning: anybody who can reach ${settings.host} can use this model. Set HEADSTART_TOKEN to require a token.`;
    monitor.emit({ type: "notice", code: "no-token", message });
  }
  return {
    url,
    async close(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const response of inHand) response.shouldKeepAlive = false;
      closeIfDrained();
      await closed;
    },
  };
}
