import { homedir } from "node:os";
import { join } from "node:path";

/** Where downloaded backbones and a worker's blobs are kept. */
export function cacheRoot(): string {
  const { HEADSTART_CACHE, XDG_CACHE_HOME } = process.env;
  return HEADSTART_CACHE || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "headstart");
}
