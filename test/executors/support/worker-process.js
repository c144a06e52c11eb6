// A worker process that serves the test jobs. Its argument is the options of `runQueueWorker`, as JSON.
import { runQueueWorker } from "../../../dist/executors/redis/queue-worker.js";

const given = JSON.parse(process.argv[2]);
const options = { ...given, entry: new URL(given.entry ?? "thread-entry.js", import.meta.url) };
const stop = new AbortController();
process.once("SIGTERM", () => stop.abort());
await runQueueWorker(options, { signal: stop.signal, log: (event) => console.log(JSON.stringify(event)) });
