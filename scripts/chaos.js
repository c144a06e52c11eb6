// Trains again and again on a cluster while seeded faults strike, and compares each result with local threads.
// Usage: node scripts/chaos.js [--runs 30] [--seed 1]. Run n uses seed + n, so a failure can be run alone.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { Random } from "../dist/random.js";
import { smallStore } from "../test/cluster/small-store.js";
import { startBehindOneAddress } from "../test/support/failover.js";
import { startLink } from "../test/support/link.js";
import { eventsOf, resultOf, startHeadstart, startWorker, until } from "../test/support/redis.js";

// Dynamic averaging has both kinds of round: those that start from a sync, and those that a lost worker must replay.
const SETTINGS =
  "--replicas 4 --epochs 15 --batch-size 8 --averaging-frequency 2 --hidden 8 --dropout 0.1 --strategy dynamic";
const ROUNDS = 150;
const FAULTS_A_RUN = 3;
/** A run hangs if it has not finished a round for this long. A slow one on a busy machine does not. */
const STALL_LIMIT_MS = 120_000;

process.env.HEADSTART_REDIS_TIMEOUT ??= "1";
const SOCKET_TIMEOUT_MS = Math.max(10_000, 3000 * process.env.HEADSTART_REDIS_TIMEOUT);
const { values } = parseArgs({
  options: { runs: { type: "string", default: "30" }, seed: { type: "string", default: "1" } },
});
const folder = mkdtempSync(join(tmpdir(), "headstart-chaos-"));
process.env.HEADSTART_CACHE = folder;
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

const store = await smallStore(folder);
const startTraining = (out, ...flags) =>
  startHeadstart(["train", store, "--out", out, "--json", ...SETTINGS.split(" "), ...flags]);
const expected = (await resultOf(startTraining(join(folder, "local"), "--workers", 1))).weightsSha256;
const redis = await startBehindOneAddress();
const workers = [];
let workersStarted = 0;

async function addWorker() {
  const link = await startLink(Number(new URL(redis.url).port));
  const worker = await startWorker(link.url, `worker-${++workersStarted}`, folder);
  void worker.exited.then(link.close);
  workers.push(Object.assign(worker, { link }));
}

function slowDown(link, random) {
  Object.assign(link, { delayMs: 20 + random.below(400), bytesPerSecond: 20_000 + random.below(200_000) });
  return sleep(500 + random.below(2500)).then(() => Object.assign(link, { delayMs: 0, bytesPerSecond: Infinity }));
}

/** Long enough for every socket to time out, as when a laptop sleeps. */
async function pause(commands, random) {
  for (const command of commands) command.signal("SIGSTOP");
  await sleep(SOCKET_TIMEOUT_MS + 500 + random.below(3000));
  for (const command of commands) command.signal("SIGCONT");
}

const takeWorker = (random) => workers.splice(random.below(workers.length), 1)[0];

const FAULTS = {
  "kill a worker": ({ random }) => takeWorker(random).kill(),
  async "drain a worker"({ random }) {
    const worker = takeWorker(random);
    worker.signal("SIGTERM");
    if ((await worker.exited) !== 0) throw new Error(`a draining worker failed:\n${worker.output()}`);
  },
  "freeze a worker"({ random, run }) {
    const worker = workers[random.below(workers.length)];
    worker.signal("SIGSTOP");
    run.pending.push(sleep(200 + random.below(2000)).then(() => worker.signal("SIGCONT")));
  },
  "pause the coordinator": ({ random, run }) => pause([run.coordinator], random),
  async "pause all workers"({ random, run }) {
    await Promise.all(run.pending);
    await pause([...workers], random);
  },
  "replace all workers": () => Promise.all(workers.splice(0).map(({ kill }) => kill())),
  "add a worker": ({ run }) => void run.pending.push(addWorker()),
  async "restart Redis empty"({ random, run }) {
    // A command that is only just starting does not wait for an absent server.
    await Promise.all(run.pending);
    await redis.pair.primary.stop();
    await sleep(random.below(1500));
    await redis.pair.primary.start();
  },
  async "fail Redis over"({ random, run }) {
    await Promise.all(run.pending);
    await redis.failOver(() => sleep(random.below(1500)));
  },
  "slow a worker's link": ({ random, run }) =>
    void run.pending.push(slowDown(workers[random.below(workers.length)].link, random)),
  "slow all links": ({ random }) => slowDown(redis.link, random),
  async "kill and resume the coordinator"({ run }) {
    if ((await run.coordinator.kill()) === "SIGKILL") run.start("--resume");
  },
  async "interrupt and resume the coordinator"({ run }) {
    run.coordinator.signal("SIGINT");
    if ((await run.coordinator.exited) !== 0) run.start("--resume");
  },
  "start a second run"({ run }) {
    const out = `${run.out}-beside-${run.others.length}`;
    const other = startTraining(out, "--redis", redis.url);
    run.others.push(other);
    run.pending.push(until(() => other.hasExited || eventsOf(out).some(({ type }) => type === "plan")));
  },
};

async function follow(run, isThere) {
  const roundsDone = () => eventsOf(run.out).filter(({ type }) => type === "round").length;
  let [rounds, since] = [roundsDone(), Date.now()];
  for (let polls = 1; !isThere(); polls++) {
    await sleep(25);
    if (polls % 40 === 0 && roundsDone() > rounds) [rounds, since] = [roundsDone(), Date.now()];
    if (Date.now() - since < STALL_LIMIT_MS) continue;
    const outputs = [run.coordinator, ...run.others, ...workers].map((command) => command.output());
    throw new Error(`${run.out} hangs. What its processes printed:\n${outputs.join("\n\n")}`);
  }
}

/** Resolves with the faults that struck before the run ended, and with every hash. */
async function runUnderFaults(seed) {
  const random = new Random("chaos", seed);
  const run = { out: join(folder, `run-${seed}`), pending: [], others: [], starts: 0 };
  run.start = (...flags) => {
    run.starts++;
    run.coordinator = startTraining(run.out, "--redis", redis.url, ...flags);
  };
  const hasReached = (round) => {
    const events = eventsOf(run.out);
    const plans = events.filter(({ type }) => type === "plan").length;
    return plans === run.starts && events.findLast(({ type }) => type === "round" || type === "plan").round >= round;
  };
  await Promise.all(workers.splice(2).map(({ kill }) => kill()));
  await Promise.all(Array.from({ length: 2 - workers.length }, addWorker));
  run.start();
  const [names, struck] = [Object.keys(FAULTS), []];
  const rounds = Array.from({ length: FAULTS_A_RUN }, () => 1 + random.below(0.7 * ROUNDS)).sort((a, b) => a - b);
  for (const round of rounds) {
    await follow(run, () => run.coordinator.hasExited || hasReached(round));
    if (hasReached(ROUNDS - 10) || run.coordinator.hasExited) break;
    struck.push(names[random.below(names.length)]);
    await FAULTS[struck.at(-1)]({ random, run });
    if (workers.length === 0) await addWorker();
  }
  const commands = [run.coordinator, ...run.others];
  await follow(run, () => commands.every(({ hasExited }) => hasExited));
  await Promise.all(run.pending);
  const results = await Promise.all(commands.map(resultOf));
  return { struck, hashes: results.map(({ weightsSha256 }) => weightsSha256) };
}

const runs = Number(values.runs);
let matches = 0;
for (let seed = Number(values.seed); seed < Number(values.seed) + runs; seed++) {
  const { struck, hashes } = await runUnderFaults(seed);
  const isSame = hashes.every((hash) => hash === expected);
  if (isSame && struck.length > 0) matches++;
  console.log(
    `seed ${seed}: ${isSame ? "same weights" : `DIFFERENT weights (${hashes})`} after: ${struck.join(", ") || "NO FAULT"}`,
  );
}
console.log(`${matches} of ${runs} runs ended with ${expected}`);
await Promise.all([...workers.map(({ kill }) => kill()), redis.stop()]);
process.exitCode = matches === runs ? 0 : 1;
