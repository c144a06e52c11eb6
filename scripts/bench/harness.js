import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { startRedis, startWorker } from "../../test/support/redis.js";
import { BENCH_FOLDER } from "./synthetic-store.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

export const BIN = here("../../bin/headstart.cjs");

export const DINOV2 = "hf:facebook/dinov2-small";

/** Those of a benchmark's backbones or data sets that HEADSTART_BENCH_ONLY names, or else all. */
export function chosen(names) {
  const wanted = names.filter((name) => process.env.HEADSTART_BENCH_ONLY?.split(",").includes(name));
  return wanted.length > 0 ? wanted : names;
}

/** A benchmark cannot run on this machine; the message says what it needs. */
export class Unavailable extends Error {}

export function publicData(...parts) {
  const path = join(process.env.HEADSTART_TEST_DATA ?? here("../../../shared"), ...parts);
  if (!existsSync(path)) throw new Unavailable(`needs the test data ${join(...parts)} (see docs/development.md)`);
  return path;
}

export function cifarImages() {
  const folder = join(BENCH_FOLDER, "cifar10");
  if (mkdirSync(folder, { recursive: true }))
    execFileSync("tar", ["-xf", publicData("data/cifar10.tar.gz"), "-C", folder]);
  return folder;
}

/** Binds this process, and what it starts, to one core while `work` runs. */
export function onOneCore(work) {
  const taskset = (...args) => spawnSync("taskset", ["-cp", ...args, process.pid], { encoding: "utf8" });
  const cores = taskset().stdout?.split(": ")[1]?.trim();
  if (!cores) throw new Unavailable("needs taskset, of Linux");
  taskset(parseInt(cores));
  try {
    return work();
  } finally {
    taskset(cores);
  }
}

const PYTHON = process.env.HEADSTART_BENCH_PYTHON ?? "/usr/bin/python3";
let peerEnvironment;

/** The settings under which PyTorch is fastest. */
function bestForPyTorch() {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("OPENBLAS_"));
  // glibc would hand each large tensor back to the system, and fresh pages cost more than the arithmetic on them.
  const allocator = { MALLOC_MMAP_THRESHOLD_: "4000000000", MALLOC_TRIM_THRESHOLD_: "4000000000" };
  const env = { ...Object.fromEntries(inherited), ...allocator, OPENBLAS_NUM_THREADS: "1" };
  const verbose = { env: { ...env, OPENBLAS_VERBOSE: "2" }, encoding: "utf8" };
  const { status, stderr } = spawnSync(PYTHON, ["-c", "import torch, torchvision"], verbose);
  if (status !== 0) throw new Unavailable("needs PyTorch: apt-get install python3-torch python3-torchvision");
  // OpenBLAS takes a CPU that is newer than itself for a Pentium 4.
  if (!stderr.includes("Core: Prescott")) return env;
  return {
    ...env,
    OPENBLAS_CORETYPE: readFileSync("/proc/cpuinfo", "utf8").includes("avx512") ? "SkylakeX" : "Haswell",
  };
}

/** Runs one of the PyTorch peers, which print one JSON value. `seconds` is the whole command's. */
export function runPeer(script, ...args) {
  const env = (peerEnvironment ??= bestForPyTorch());
  const started = performance.now();
  const result = JSON.parse(execFileSync(PYTHON, [here(script), ...args.map(String)], { env, encoding: "utf8" }));
  return { result, seconds: (performance.now() - started) / 1000 };
}

/** Runs a command in a process of its own, with a fresh `--out` unless it has one. */
export function runCommand(...args) {
  mkdirSync(BENCH_FOLDER, { recursive: true });
  const out = mkdtempSync(join(BENCH_FOLDER, "out-"));
  const reportPeak = `data:text/javascript,process.on("exit", () => console.log(process.resourceUsage().maxRSS * 1024))`;
  const command = ["--import", reportPeak, BIN, ...args.map(String), ...(args.includes("--out") ? [] : ["--out", out])];
  try {
    const started = performance.now();
    const lines = execFileSync(process.execPath, [...command, "--json", "--quiet"], {
      encoding: "utf8",
      maxBuffer: 2 ** 28,
    });
    const [result, peakBytes] = lines
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    return { result, peakBytes, seconds: (performance.now() - started) / 1000 };
  } finally {
    rmSync(out, { recursive: true, force: true });
  }
}

/** Lends `use` a new Redis, with so many one-thread workers. `settings` are redis-server's own arguments. */
export async function onCluster(workerCount, use, settings = []) {
  mkdirSync(BENCH_FOLDER, { recursive: true });
  const [folder, redis] = [mkdtempSync(join(BENCH_FOLDER, "cluster-")), await startRedis(settings)];
  const workers = await Promise.all(
    Array.from({ length: workerCount }, (_, at) => startWorker(redis.url, `worker-${at}`, folder)),
  );
  try {
    return await use(redis, folder);
  } finally {
    await Promise.all([...workers.map(({ kill }) => kill()), redis.stop()]);
    rmSync(folder, { recursive: true, force: true });
  }
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

const TURNS = Number(process.env.HEADSTART_BENCH_TURNS ?? 5);

/** Takes each measure in turn, several times over, so that a slow spell of the machine falls on all alike. */
export async function inTurns(unit, measures) {
  const values = Object.fromEntries(Object.keys(measures).map((name) => [name, []]));
  for (let turn = 0; turn < TURNS; turn++) {
    for (const [name, measure] of Object.entries(measures)) values[name].push(await measure());
  }
  const figure = (name, unit, all) => ({ name, unit, value: median(all), range: [Math.min(...all), Math.max(...all)] });
  return {
    figures: Object.entries(values).map(([name, all]) => figure(name, unit, all)),
    /** Of two measures, turn by turn. */
    ratio: (over, under) =>
      figure(
        `${over} / ${under}`,
        "×",
        values[over].map((value, turn) => value / values[under][turn]),
      ),
  };
}
