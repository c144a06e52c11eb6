import { stat } from "node:fs/promises";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { begin, type Options } from "./controls.js";

export type DashboardOptions = Options<"dashboard">;

export interface Dashboard {
  url: string;
  close(): Promise<void>;
}

/** Serves a live page for a run, or a comparison for a folder of runs, until `close` is called or `signal` aborts. */
export async function dashboard(folder: string, given: DashboardOptions = {}): Promise<Dashboard> {
  const { options, monitor } = begin("dashboard", given);
  if (!(await stat(folder).catch(() => undefined))?.isDirectory()) {
    throw new InputError(`${folder} is not a folder. Name the --out folder of a run, or a folder of such folders.`);
  }
  const server = await serveDashboard(folder, options, monitor);
  let closing: Promise<void> | undefined;
  const close = () => (closing ??= server.close());
  monitor.signal?.addEventListener("abort", () => void close());
  if (monitor.signal?.aborted) await close();
  return { url: server.url, close };
}

export async function serveDashboard(
  folder: string,
  address: { host: string; port: number },
  monitor: Monitor,
): Promise<Dashboard> {
  const { startDashboard } = await import("../report/dashboard/server.js");
  const server = await startDashboard(folder, address);
  monitor.emit({ type: "serving", url: server.url });
  return server;
}
