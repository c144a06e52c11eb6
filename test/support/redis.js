// Real Redis servers and worker processes on loopback, for tests, benchmarks and the chaos script.
import { Redis } from "ioredis";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { skipUnlessCi } from "./skips.js";

const BIN = fileURLToPath(new URL("../../bin/headstart.cjs", import.meta.url));
const INSTALL_HINT = "redis-server is not installed (Debian: apt install redis-server; macOS: brew install redis)";

const children = new Set();
process.on("exit", () => children.forEach((child) => child.kill("SIGKILL")));

/** For a `before` hook: skips the suite where Redis is missing, and fails it under CI. */
export function requireRedis(test) {
  if (spawnSync("redis-server", ["--version"]).error) skipUnlessCi(test, INSTALL_HINT);
}

/** Polls until `check` gives something truthy, and returns that. */
export async function until(check, what = String(check), limit = 60_000) {
  for (const deadline = Date.now() + limit; Date.now() < deadline; await sleep(10)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`timed out waiting for ${what}`);
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** A child process whose output is kept. It is killed, at the latest, when this process exits. */
export function startProcess(command, args, options = {}) {
  const child = spawn(command, args, { ...options, stdio: ["ignore", "pipe", "pipe"] });
  children.add(child);
  const handle = {
    pid: child.pid,
    stdout: [],
    stderr: [],
    hasExited: false,
    /** Resolves with the exit code, or the name of the signal. */
    exited: once(child, "close").then(([code, signal]) => {
      children.delete(child);
      handle.hasExited = true;
      return code ?? signal;
    }),
    signal: (name) => void child.kill(name),
    kill: () => (child.kill("SIGKILL"), handle.exited),
    output: () => [...handle.stdout, ...handle.stderr].join("\n"),
    /** Waits for a line of output. */
    async printed(pattern) {
      await until(() => handle.hasExited || pattern.test(handle.output()), `${pattern} from ${args.join(" ")}`);
      if (!pattern.test(handle.output())) throw new Error(`exited without printing ${pattern}:\n${handle.output()}`);
    },
  };
  for (const name of ["stdout", "stderr"]) createInterface(child[name]).on("line", (line) => handle[name].push(line));
  return handle;
}

/** A server without persistence. `settings` are redis-server's own arguments. */
export async function startRedis(settings = [], { password } = {}) {
  const port = await freePort();
  const base = ["--port", port, "--bind", "127.0.0.1", "--save", "", "--dir", tmpdir(), "--dbfilename", `${port}.none`];
  const args = [...base, ...(password ? ["--requirepass", password] : []), ...settings].map(String);
  const server = {
    port,
    url: `redis://${password ? `:${encodeURIComponent(password)}@` : ""}127.0.0.1:${port}`,
    /** After `stop`, it starts again empty. */
    async start() {
      server.process = startProcess("redis-server", args);
      await server.process.printed(/Ready to accept connections/);
      server.client = new Redis({ host: "127.0.0.1", port, password, protocol: 2, enableReadyCheck: false });
    },
    async stop() {
      server.client.disconnect();
      await server.process.kill();
    },
    /** A numeric field of INFO. */
    info: async (field) => Number(new RegExp(`^${field}:([\\d.]+)`, "m").exec(await server.client.info())[1]),
    keys: async () => (await server.client.keys("*")).sort(),
    /** The keys beyond those of an empty shared queue. */
    leftovers: async () =>
      (await server.keys()).filter((key) => !/:queue:jobs:(meta|id|events|marker|stalled.*)$/.test(key)),
  };
  await server.start();
  return server;
}

/** The `headstart` command. */
export function startHeadstart(args, env = {}) {
  return startProcess(process.execPath, [BIN, ...args.map(String)], { env: { ...process.env, ...env } });
}

/** A ready worker, by default of one thread, that knows only the address: its cache is empty, and it has no models. */
export async function startWorker(url, name, folder, flags = [], variables = {}) {
  const home = mkdtempSync(join(folder, "worker-"));
  const env = { HEADSTART_CACHE: home, HEADSTART_MODELS: undefined, ...variables };
  const threads = flags.includes("--workers") ? [] : ["--workers", 1];
  const worker = startHeadstart(["worker", "--redis", url, ...threads, "--name", name, "--json", ...flags], env);
  await worker.printed(/"ready"/);
  return worker;
}

/** The JSON result of a command that must succeed. */
export async function resultOf(command) {
  const code = await command.exited;
  if (code !== 0) throw new Error(`headstart ended with ${code}:\n${command.output()}`);
  return JSON.parse(command.stdout.join("\n"));
}

/** The complete lines of a run's `events.jsonl` so far. */
export function eventsOf(run) {
  const path = join(run, "events.jsonl");
  const lines = existsSync(path) ? readFileSync(path, "utf8").split("\n") : [];
  return lines.flatMap((line) => {
    try {
      return JSON.parse(line);
    } catch {
      return [];
    }
  });
}
