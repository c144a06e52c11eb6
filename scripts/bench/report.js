// The size of the largest report, and the cost of long event logs, each read in a process of its own.
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { StatusReader } from "../../dist/pages/dashboard/status.js";
import { writeRunReport } from "../../dist/pages/run-report.js";
import { taskNamed } from "../../dist/tasks/registry.js";
import { largestRun, writeLongLog } from "../../test/pages/made-up-run.js";

const script = fileURLToPath(import.meta.url);

export async function benchmark() {
  const folder = mkdtempSync(join(tmpdir(), "headstart-report-"));
  try {
    const run = await largestRun(folder);
    const start = performance.now();
    await writeRunReport(folder, taskNamed("classify"), run);
    const seconds = (performance.now() - start) / 1000;
    const megabytes = statSync(join(folder, "report.html")).size / 1e6;
    const short = await measureLog(folder, 100_000);
    const long = await measureLog(folder, 1_000_000);
    return [
      { name: "report of 257 classes and 30,000 images", value: megabytes, unit: "MB" },
      { name: "writing that report", value: seconds, unit: "s" },
      { name: "loading 1,000,000 events", value: long.seconds, unit: "s" },
      { name: "peak memory, 100,000 events", value: short.megabytes, unit: "MB" },
      { name: "peak memory, 1,000,000 events", value: long.megabytes, unit: "MB" },
      { name: "memory, 1,000,000 events over 100,000", value: long.megabytes / short.megabytes, unit: "×" },
    ];
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

async function measureLog(folder, events) {
  writeLongLog(join(folder, "events.jsonl"), events);
  const result = JSON.parse((await promisify(execFile)(process.execPath, [script, folder])).stdout);
  if (result.round !== events / 4) throw new Error(`Read ${result.round} of ${events / 4} rounds.`);
  return result;
}

async function load(folder) {
  // Sampled, because a child's own high-water mark starts at its parent's.
  let peak = 0;
  const sampling = setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 10);
  const start = performance.now();
  const { runs } = await new StatusReader(folder, taskNamed).read();
  clearInterval(sampling);
  return { round: runs[0].latest.round, seconds: (performance.now() - start) / 1000, megabytes: peak / 1e6 };
}

if (process.argv[1] === script) {
  console.log(JSON.stringify(process.argv[2] ? await load(process.argv[2]) : await benchmark()));
}
