import { setMaxListeners } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { codeOf } from "../../errors.js";
import type { FindTask } from "../../runs/task.js";
import { htmlPage } from "../html.js";
import { isOwnName, listen, SAFE_HEADERS } from "../listening.js";
import { redactedJson } from "../redaction.js";
import { prometheusText } from "./prometheus.js";
import { StatusReader, type RunStatus } from "./status.js";
import { streamStatus } from "./status-stream.js";

export interface Dashboard {
  url: string;
  close(this: void): Promise<void>;
}

/** Serves a live page for a run folder, or for a folder of runs. `close` first tells open pages the final state. */
export async function startDashboard(
  folder: string,
  { host, port }: { host: string; port: number },
  findTask: FindTask,
): Promise<Dashboard> {
  const reader = new StatusReader(folder, findTask);
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const answers = new Set<Promise<void>>();
  const server = createServer((request, response) => {
    response.setHeaders(SAFE_HEADERS);
    const answer = respond(request, response, { reader, host, closing: closing.signal })
      .catch((error: unknown) => {
        if (response.headersSent) response.destroy();
        else send(response, 500, "text/plain", `Cannot read the run: ${codeOf(error) ?? "its files are damaged"}.\n`);
      })
      .finally(() => answers.delete(answer));
    answers.add(answer);
  });
  return {
    url: await listen(server, { host, port }),
    async close() {
      closing.abort();
      await Promise.all(answers);
      await new Promise((resolve) => server.close(resolve).closeAllConnections());
    },
  };
}

async function respond(
  request: IncomingMessage,
  response: ServerResponse,
  { reader, host, closing }: { reader: StatusReader; host: string; closing: AbortSignal },
): Promise<void> {
  if (!isOwnName(request.headers.host ?? "", host)) {
    return send(response, 403, "text/plain", "Unknown host name. Use the IP address, or give the name as --host.\n");
  }
  if (request.method !== "GET" && request.method !== "HEAD") {
    return send(response.setHeader("Allow", "GET, HEAD"), 405, "text/plain", "The dashboard can only be read.\n");
  }
  const [, path, query] = /^([^?]*)(.*)$/s.exec(request.url ?? "")!;
  const run = new URLSearchParams(query).get("run") ?? undefined;
  if (path === "/stream" && request.method === "GET") return streamStatus(response, () => reader.read(run), closing);
  if (path === "/report") {
    const report = await reader.report(run);
    return report ? send(response, 200, "text/html", report) : send(response, 404, "text/plain", "No report yet.\n");
  }
  if (path !== "/" && path !== "/status" && path !== "/metrics")
    return send(response, 404, "text/plain", "Not found.\n");

  const view = await reader.read(run);
  if (view.runs.length === 0) return send(response, 404, "text/plain", "There is no such run.\n");
  if (path === "/status") return send(response, 200, "application/json", redactedJson(view));
  if (path === "/metrics") {
    const runs = JSON.parse(redactedJson(view.runs)) as RunStatus[];
    return send(response, 200, "text/plain; version=0.0.4", prometheusText(runs));
  }
  const summary = view.runs.map(({ name, state }) => `${name}: ${state}`);
  send(response, 200, "text/html", htmlPage(`${run ?? view.name}: dashboard`, summary, { kind: "dashboard", view }));
}

function send(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response.writeHead(status, { "Content-Type": `${type}; charset=utf-8` }).end(body);
}
