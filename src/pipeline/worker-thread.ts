// The entry of every worker thread, local or on a queue. These handlers are all that a job can make a worker do.
import { serveJobs } from "../executors/serve-jobs.js";
import { hasNativeRuntime } from "../graph/session.js";
import { replicaJob } from "../training/replica.js";
import { scoreJob } from "../training/scoring.js";

// Begun now, so that it loads while the coordinator prepares the first job.
void hasNativeRuntime().catch(() => undefined);

serveJobs({
  // Loaded on first use: sharp takes a while to load, and training does not need it.
  embed: async (params, job) => (await import("../tasks/embed-job.js")).embedJob(params, job),
  replica: replicaJob,
  score: scoreJob,
});
