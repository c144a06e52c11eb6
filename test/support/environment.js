// Loaded before every test file, and inherited by child processes: nothing may reach the network or the user's cache.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const scratch = mkdtempSync(join(tmpdir(), "headstart-test-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

process.env.HEADSTART_TEST_SCRATCH = scratch;
process.env.HEADSTART_CACHE = join(scratch, "cache");
process.env.HEADSTART_MODELS = join(scratch, "no-models");
process.env.HF_ENDPOINT = "http://127.0.0.1:1";
delete process.env.HF_TOKEN;
process.env.ORT_DISABLE_TELEMETRY = "1";
delete process.env.HEADSTART_REDIS_URL;
delete process.env.HEADSTART_TOKEN;
