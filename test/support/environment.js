// Loaded before every test file, and inherited by child processes: nothing may reach the network or the user's cache.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const scratch = mkdtempSync(join(tmpdir(), "headstart-test-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

process.env.HEADSTART_TEST_SCRATCH = scratch;
process.env.HEADSTART_CACHE = join(scratch, "cache");
process.env.HEADSTART_MODELS = join(scratch, "no-models");
// The one test of a real download gives this back to its command.
process.env.HEADSTART_TEST_HUB ??= process.env.HF_ENDPOINT ?? "https://huggingface.co";
process.env.HF_ENDPOINT = "http://127.0.0.1:1";
process.env.HF_HOME = join(scratch, "hub");
for (const name of Object.keys(process.env))
  if (/^(HF_(TOKEN|HUB_CACHE|HUB_OFFLINE)|HUGGING_?FACE_|TRANSFORMERS_)/.test(name)) delete process.env[name];
for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) delete process.env[name];
process.env.AWS_EC2_METADATA_DISABLED = "true";
process.env.AWS_ENDPOINT_URL = "http://127.0.0.1:1";
process.env.AWS_CONFIG_FILE = process.env.AWS_SHARED_CREDENTIALS_FILE = join(scratch, "no-aws");
process.env.ORT_DISABLE_TELEMETRY = "1";
delete process.env.HEADSTART_REDIS_URL;
delete process.env.HEADSTART_TOKEN;
