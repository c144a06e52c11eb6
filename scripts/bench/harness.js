import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { BENCH_FOLDER } from "./synthetic-store.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** A benchmark cannot run on this machine; the message says what it needs. */
export class Unavailable extends Error {}

export function publicData(...parts) {
  const path = join(process.env.HEADSTART_TEST_DATA ?? here("../../../shared"), ...parts);
  if (!existsSync(path)) throw new Unavailable(`needs the test data ${join(...parts)} (see docs/development.md)`);
  return path;
}

/** Runs one of the PyTorch peers, which print one JSON value. */
export function runPeer(script, ...args) {
  // Some machines pin OpenBLAS to older kernels; the peer gets its best.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("OPENBLAS_")));
  const python = process.env.HEADSTART_BENCH_PYTHON ?? "/usr/bin/python3";
  try {
    execFileSync(python, ["-c", "import torch, torchvision"], { stdio: "ignore" });
  } catch {
    throw new Unavailable("needs PyTorch: apt-get install python3-torch python3-torchvision");
  }
  return JSON.parse(execFileSync(python, [here(script), ...args.map(String)], { env, encoding: "utf8" }));
}

/** Runs a command in a process of its own, with a fresh `--out` unless it has one. */
export function runCommand(...args) {
  mkdirSync(BENCH_FOLDER, { recursive: true });
  const out = mkdtempSync(join(BENCH_FOLDER, "out-"));
  const reportPeak = `data:text/javascript,process.on("exit", () => console.log(process.resourceUsage().maxRSS * 1024))`;
  const command = [
    "--import",
    reportPeak,
    here("../../bin/headstart.cjs"),
    ...args.map(String),
    ...(args.includes("--out") ? [] : ["--out", out]),
  ];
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

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
