import type { WorkerStatus } from "../../runs/history/worker-roll.js";
import type { RunState, RunStatus } from "./status.js";

type Reading = number | null | undefined;
type Sample = [value: Reading, labels?: Record<string, string>];
type Family = [name: string, help: string, samples: (run: RunStatus) => Sample[]];

const STATES: RunState[] = ["waiting", "running", "finished", "interrupted", "failed", "stopped"];

const ofRun = (value: (run: RunStatus) => Reading) => (run: RunStatus) => [[value(run)] satisfies Sample];
const ofWorkers = (value: (worker: WorkerStatus, run: RunStatus) => Reading) => (run: RunStatus) =>
  run.workers.map((worker): Sample => [value(worker, run), { worker: worker.worker }]);
const ofStages = (field: "done" | "total" | "seconds") => (run: RunStatus) =>
  run.stages.map((stage): Sample => [stage[field], { stage: stage.stage }]);

// A name that ends in _total is a counter. What a resumed run winds back is a gauge.
const FAMILIES: Family[] = [
  [
    "run_state",
    "1 for the state of the run.",
    (run) => STATES.map((state) => [Number(run.state === state), { state }]),
  ],
  ["last_event_timestamp_seconds", "When the log last grew.", ofRun(({ updatedAt }) => updatedAt && updatedAt / 1000)],
  ["stage_done", "Files, images or rows that a stage has done.", ofStages("done")],
  ["stage_size", "Files, images or rows in a stage.", ofStages("total")],
  ["stage_seconds", "Time spent in a stage.", ofStages("seconds")],
  ["stage_remaining_seconds", "Estimated time left in the stage in hand.", ofRun((run) => run.current?.secondsLeft)],
  ["epoch", "Epochs trained.", ofRun((run) => run.latest?.epoch)],
  ["round", "Rounds trained.", ofRun((run) => run.latest?.round)],
  ["syncs", "Times that the replicas were averaged.", ofRun((run) => run.syncs)],
  ["examples", "Rows trained on, over all epochs.", ofRun((run) => run.latest?.examples)],
  [
    "replica_loss",
    "A replica's training loss in the last round.",
    (run) => (run.latest?.losses ?? []).map((loss, index) => [loss, { replica: String(index + 1) }]),
  ],
  [
    "validation_score",
    "The scores of the last validation.",
    (run) => Object.entries(run.curves.validations.at(-1)?.scores ?? {}).map(([score, value]) => [value, { score }]),
  ],
  ["divergence", "The furthest replica's distance from the global model.", ofRun((run) => run.latest?.divergence)],
  ["divergence_threshold", "The distance at which replicas are averaged.", ofRun((run) => run.latest?.threshold)],
  [
    "worker_up",
    "1 for a worker at work.",
    ofWorkers(({ state }, run) => Number(state === "active" && run.state === "running")),
  ],
  ["worker_threads", "A worker's threads.", ofWorkers((worker) => worker.threads)],
  ["worker_memory_bytes", "Resident memory of a worker's process.", ofWorkers((worker) => worker.memoryBytes)],
  ["worker_jobs_total", "Jobs that a worker has done.", ofWorkers((worker) => worker.jobs)],
  ["worker_examples_total", "Images and rows that a worker has done.", ofWorkers((worker) => worker.examples)],
  ["worker_busy_seconds_total", "Time that a worker's threads have worked.", ofWorkers((worker) => worker.busySeconds)],
  ["workers_joined_total", "Workers that joined.", ofRun((run) => run.counts.joined)],
  ["workers_lost_total", "Workers that stopped answering.", ofRun((run) => run.counts.lost)],
  ["retries_total", "Jobs that were tried again.", ofRun((run) => run.counts.retries)],
];

/** Prometheus's text format, version 0.0.4. */
export function prometheusText(runs: RunStatus[]): string {
  return FAMILIES.flatMap(([suffix, help, samplesOf]) => {
    const name = `headstart_${suffix}`;
    const lines = runs.flatMap((run) =>
      samplesOf(run)
        .filter(([value]) => typeof value === "number")
        .map(([value, labels]) => `${name}{${labelText({ run: run.name, ...labels })}} ${value}\n`),
    );
    const type = name.endsWith("_total") ? "counter" : "gauge";
    return lines.length > 0 ? [`# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`, ...lines] : [];
  }).join("");
}

function labelText(labels: Record<string, string>): string {
  const escaped = (text: string) => text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
  return Object.entries(labels)
    .map(([name, value]) => `${name}="${escaped(value)}"`)
    .join(",");
}
