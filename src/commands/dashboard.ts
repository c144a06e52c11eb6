import { stat } from "node:fs/promises";
import { begin, type Options } from "../command.js";
import { InputError } from "../errors.js";
import { addressOptions } from "../pages/dashboard/options.js";
import type { Dashboard } from "../pages/dashboard/server.js";
import { serveDashboard } from "../pages/run-pages.js";
import { taskNamed } from "../tasks/registry.js";

export type DashboardOptions = Options<typeof addressOptions>;

/**
 * Serves a live page for a run, or a comparison for a folder of runs, until `close` is called or `signal` aborts.
 *
 * @example
 * ```ts
 * const { url, close } = await dashboard("runs", { port: 9000 });
 * await close();
 * ```
 */
export async function dashboard(folder: string, given: DashboardOptions = {}): Promise<Dashboard> {
  const { options, monitor } = begin("dashboard", addressOptions, given, [folder]);
  if (!(await stat(folder).catch(() => undefined))?.isDirectory()) {
    throw new InputError(`${folder} is not a folder. Name the --out folder of a run, or a folder of such folders.`);
  }
  const server = await serveDashboard(folder, options, taskNamed, monitor);
  let closing: Promise<void> | undefined;
  const close = () => (closing ??= server.close());
  monitor.signal?.addEventListener("abort", () => void close());
  if (monitor.signal?.aborted) await close();
  return { url: server.url, close };
}
