// The CNN and featurizing on up to 16 simulated workers.
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { dirname, join } from "node:path";
import { searchTree, SKETCH } from "../../dist/engine/neighbours/sketches.js";
import { evaluate, featurize, train } from "../../dist/index.js";
import { resultOf, startHeadstart } from "../../test/support/redis.js";
import { chosen, cifarImages, publicData } from "./harness.js";
import { onSimulatedCluster } from "./simulation.js";
import { BENCH_FOLDER } from "./synthetic-store.js";

const WORKER_COUNTS = [1, 4, 8, 16];
const WORKS = chosen(["cnn", "featurizing"]);

async function cifarStore() {
  const store = join(BENCH_FOLDER, "cifar10-pixels");
  if (!existsSync(store)) await featurize(cifarImages(), { network: "cnn", out: store });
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
  const timed = async (command, input, options, examples) => {
    const total = { busySeconds: 0, examples: 0 };
    const onProgress = (event) =>
      event.state === "left" && Object.keys(total).forEach((key) => (total[key] += event[key]));
    await command(input, { ...options, onProgress });
    return (1000 * total.busySeconds) / (examples ?? total.examples);
  };
  const out = join(folder, "run");
  const { training } = store ? await train(store, { epochs: 1, out }) : {};
  const [rows, started] = [48_000, performance.now()];
  searchTree(
    new Int8Array(rows * SKETCH).map(() => 100 * Math.random() - 50),
    rows,
    0,
  );
  return {
    neighbours: (performance.now() - started) / rows,
    ...(store && {
      replica: (1000 * training.time.computing * training.replicas) / training.examples,
      score: await timed((run, options) => evaluate(run, store, options), out, {}),
    }),
    // The time of the jobs that find near-copies counts in, but not their examples.
    embed: await timed(featurize, photos(1), { out: join(folder, "store") }, 3030),
  };
}

const idleMs = () => cpus().reduce((sum, { times }) => sum + times.idle, 0);

async function ratesOn(count, store, redis, folder) {
  const run = (command, ...args) =>
    resultOf(startHeadstart([command, ...args, "--redis", redis, "--out", join(folder, command), "--json", "--quiet"]));
  // More workers get more epochs and photos, so that each case takes about as long.
  const { training } = store ? await run("train", store, "--epochs", Math.ceil(count / 4)) : {};
  const [images, started, idleBefore] = [photos(count), performance.now(), idleMs()];
  const { computed } = await run("featurize", images);
  const ms = performance.now() - started;
  return {
    cnn: training && training.examples / training.seconds,
    featurizing: (1000 * computed) / ms,
    hostLoad: 1 - (idleMs() - idleBefore) / ms / cpus().length,
  };
}

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  const [store, folder] = [
    WORKS.includes("cnn") && (await cifarStore()),
    mkdtempSync(join(BENCH_FOLDER, "simulation-")),
  ];
  try {
    const [ms, rates] = [await measureComputing(store, folder), []];
    for (const count of WORKER_COUNTS)
      rates.push(await onSimulatedCluster(count, { ms, folder }, (...cluster) => ratesOn(count, store, ...cluster)));
    return [
      ...Object.entries(ms).map(([kind, value]) => ({
        name: `measured: an example in a ${kind} job`,
        value,
        unit: "ms",
      })),
      ...WORKS.flatMap((work) =>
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
