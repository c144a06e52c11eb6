// The entry of every worker thread, local or on a queue. These handlers are all that a job can make a worker do.
import { enlarger } from "./data/images/quick/enlarge.js";
import { serveJobs } from "./executors/serve-jobs.js";
import { likenessJob, neighboursJob } from "./runs/featurizing/copy-jobs.js";
import { embedJob } from "./runs/featurizing/embed-job.js";
import { explainJob } from "./runs/model/heat-map.js";
import { NETWORKS } from "./tasks/networks.js";
import { mergeJob, replicaJob } from "./training/replica-job.js";
import { scoreJob } from "./training/score-job.js";
import { trialJob } from "./training/search/trial-job.js";

// A first small session, so that ONNX Runtime starts up while the coordinator prepares the first job.
void enlarger().catch(() => undefined);

serveJobs({
  embed: embedJob,
  neighbours: neighboursJob,
  likeness: likenessJob,
  explain: (params, job) => explainJob(NETWORKS, params, job),
  replica: (params, job) => replicaJob(NETWORKS, params, job),
  merge: (params, job) => mergeJob(NETWORKS, params, job),
  trial: (params, job) => trialJob(NETWORKS, params, job),
  score: (params, job) => scoreJob(NETWORKS, params, job),
});
