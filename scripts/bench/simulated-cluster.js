// A SIMULATION of more machines than there are cores. The coordinator, Redis, the worker processes and every byte between
// them are real. Each process has a link of its own to Redis, and a worker waits for as long as its computing would take.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { evaluate, featurize, train } from "../../dist/index.js";
import { startLink } from "../../test/support/link.js";
import { resultOf, startHeadstart, startProcess, startRedis } from "../../test/support/redis.js";
import { publicData } from "./harness.js";
import { BENCH_FOLDER } from "./synthetic-store.js";

const WORKER_COUNTS = [1, 4, 8, 16];
const LINK = { delayMs: 2, bytesPerSecond: 1e9 / 8 };
const WORKER = fileURLToPath(new URL("../../test/executors/support/worker-process.js", import.meta.url));
const ENTRY = new URL("simulated-thread.js", import.meta.url);

async function cifarStore() {
  const [images, store] = ["cifar10", "cifar10-pixels"].map((name) => join(BENCH_FOLDER, name));
  if (existsSync(store)) return store;
  mkdirSync(images, { recursive: true });
  execFileSync("tar", ["-xf", publicData("data/cifar10.tar.gz"), "-C", images]);
  await featurize(images, { network: "cnn", out: store });
  return store;
}

/** Caltech-101 so many times over. Bytes after an image's end make each copy a new file. */
function photos(copies) {
  const [source, folder] = [publicData("data/caltech101/train"), join(BENCH_FOLDER, `caltech-${copies}-times`)];
  for (const path of existsSync(folder)
    ? []
    : readdirSync(source, { recursive: true }).filter((name) => name.endsWith(".jpg"))) {
    mkdirSync(join(folder, dirname(path)), { recursive: true });
    const bytes = readFileSync(join(source, path));
    for (let copy = 0; copy < copies; copy++)
      writeFileSync(join(folder, `${path}.${copy}.jpg`), Buffer.concat([bytes, Buffer.from(`${copy}`)]));
  }
  return folder;
}

/** The milliseconds of a thread for each example, when this machine's cores are all at the same work. */
async function measureComputing(store, folder) {
  const timed = async (command, input, options) => {
    const total = { busySeconds: 0, examples: 0 };
    const onProgress = (event) =>
      event.state === "left" && Object.keys(total).forEach((key) => (total[key] += event[key]));
    await command(input, { ...options, onProgress });
    return (1000 * total.busySeconds) / total.examples;
  };
  const out = join(folder, "run");
  const { training } = await train(store, { epochs: 1, out });
  return {
    replica: (1000 * training.time.computing * training.replicas) / training.examples,
    score: await timed((run, options) => evaluate(run, store, options), out, {}),
    embed: await timed(featurize, photos(1), { out: join(folder, "store") }),
  };
}

const idleMs = () => cpus().reduce((sum, { times }) => sum + times.idle, 0);

async function ratesOn(count, store, simulation) {
  const [redis, folder] = [await startRedis(), mkdtempSync(join(simulation.folder, "cluster-"))];
  const [own, ...links] = await Promise.all(Array.from({ length: count + 1 }, () => startLink(redis.port, LINK)));
  const workers = links.map(({ url }) => {
    const options = { url, prefix: "headstart", threads: 1, cacheFolder: folder, cacheBytes: 2 ** 32, entry: ENTRY };
    return startProcess(process.execPath, [WORKER, JSON.stringify(options)], {
      env: { ...process.env, SIMULATION: JSON.stringify(simulation) },
    });
  });
  const run = (command, ...args) =>
    resultOf(
      startHeadstart([command, ...args, "--redis", own.url, "--out", join(folder, command), "--json", "--quiet"]),
    );
  try {
    for (const worker of workers) await worker.printed(/"ready"/);
    // More workers get more epochs and photos, so that each case takes about as long.
    const { training } = await run("train", store, "--epochs", Math.ceil(count / 4));
    const [images, started, idleBefore] = [photos(count), performance.now(), idleMs()];
    const { computed } = await run("featurize", images);
    const ms = performance.now() - started;
    return {
      cnn: training.examples / training.seconds,
      featurizing: (1000 * computed) / ms,
      hostLoad: 1 - (idleMs() - idleBefore) / ms / cpus().length,
    };
  } finally {
    await Promise.all([...workers.map(({ kill }) => kill()), redis.stop()]);
    for (const link of [own, ...links]) link.close();
  }
}

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  const [store, folder] = [await cifarStore(), mkdtempSync(join(BENCH_FOLDER, "simulation-"))];
  try {
    const [ms, rates] = [await measureComputing(store, folder), []];
    for (const count of WORKER_COUNTS) rates.push(await ratesOn(count, store, { ms, folder }));
    return [
      ...Object.entries(ms).map(([kind, value]) => ({
        name: `measured: an example in a ${kind} job`,
        value,
        unit: "ms",
      })),
      ...["cnn", "featurizing"].flatMap((work) =>
        WORKER_COUNTS.flatMap((count, at) => [
          { name: `simulated: ${work} on ${count}`, value: rates[at][work], unit: "images/s" },
          ...(count > 1
            ? [
                {
                  name: `simulated: ${work}, ${count} workers / one`,
                  value: rates[at][work] / rates[0][work],
                  unit: "×",
                },
              ]
            : []),
        ]),
      ),
      ...WORKER_COUNTS.map((count, at) => ({
        name: `this machine's load, featurizing on ${count}`,
        value: 100 * rates[at].hostLoad,
        unit: "%",
      })),
    ];
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
