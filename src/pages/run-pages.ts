import type { Monitor } from "../events.js";
import type { FindTask } from "../runs/task.js";
import { writeRunReport } from "./run-report.js";

type Address = { host: string; port: number };

/** The pages of a `run` or `train` command: its report, and its dashboard where one is asked for. */
export function runPages(options: Address & { dashboard: boolean; out: string }, findTask: FindTask, monitor: Monitor) {
  return {
    writeReport: writeRunReport,
    watch: async () => (options.dashboard ? serveDashboard(options.out, options, findTask, monitor) : undefined),
  };
}

export async function serveDashboard(folder: string, address: Address, findTask: FindTask, monitor: Monitor) {
  const { startDashboard } = await import("./dashboard/server.js");
  const server = await startDashboard(folder, address, findTask);
  monitor.emit({ type: "serving", url: server.url });
  return server;
}
