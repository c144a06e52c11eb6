// What the hub's own client keeps on this machine, and the variables that it obeys.
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, sep } from "node:path";
import { InputError } from "../../errors.js";

const { env } = process;

const isSet = (value: string | undefined) => /^(1|on|yes|true)$/i.test(value ?? "");
const expanded = (path: string) => path.replace(/^~(?=$|[/\\])/, homedir());
const home = () => expanded(env.HF_HOME || join(env.XDG_CACHE_HOME || join(homedir(), ".cache"), "huggingface"));

function textOf(path: string): string {
  try {
    return readFileSync(path, "utf8").trim();
  } catch {
    return "";
  }
}

/** The Hugging Face hub, or the mirror of it that `HF_ENDPOINT` names. */
export const hubAddress = () => (env.HF_ENDPOINT || "https://huggingface.co").replace(/\/+$/, "");

export const isOnHub = (url: string) =>
  URL.canParse(hubAddress()) && new URL(hubAddress()).origin === new URL(url).origin;

export const isHubOffline = () => isSet(env.HF_HUB_OFFLINE || env.TRANSFORMERS_OFFLINE);

/** `source` is how messages name it. */
export function hubToken(): { token: string; source: string } | undefined {
  if (isSet(env.HF_HUB_DISABLE_IMPLICIT_TOKEN)) return undefined;
  const file = expanded(env.HF_TOKEN_PATH || join(home(), "token"));
  const variable = ["HF_TOKEN", "HUGGING_FACE_HUB_TOKEN"].find((name) => env[name]?.trim());
  const [token, source] = variable ? [env[variable]!.trim(), variable] : [textOf(file), `the token in ${file}`];
  // The error of an invalid header would quote it.
  if (/[^!-~]/.test(token))
    throw new InputError(`${source} holds a space or another character that no token has. Copy it again.`);
  return token ? { token, source } : undefined;
}

/** The folder in the standard cache that holds a revision's files, as far as they were ever fetched. */
export function snapshotOf(repository: string, revision: string): string | undefined {
  const cache = expanded(env.HF_HUB_CACHE || env.HUGGINGFACE_HUB_CACHE || join(home(), "hub"));
  const folder = join(cache, `models--${repository.replace("/", "--")}`);
  const commit = /^[\da-f]{40}$/.test(revision) ? revision : textOf(join(folder, "refs", revision));
  const snapshot = join(folder, "snapshots", commit, sep);
  return /^[\da-f]{40}$/.test(commit) && existsSync(snapshot) ? snapshot : undefined;
}
