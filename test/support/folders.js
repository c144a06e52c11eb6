import { existsSync, mkdtempSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { skipUnlessCi } from "./skips.js";

export const projectRoot = fileURLToPath(new URL("../..", import.meta.url));

/** A new empty folder, removed when the tests end. */
export function scratchFolder() {
  return mkdtempSync(join(process.env.HEADSTART_TEST_SCRATCH, "case-"));
}

/** A path in the public test data (see docs/development.md). Where it is absent, the test skips, or fails under CI. */
export function sharedPath(test, ...parts) {
  const path = join(process.env.HEADSTART_TEST_DATA ?? join(projectRoot, "../shared"), ...parts);
  if (!existsSync(path)) skipUnlessCi(test, `${path} is absent (see "Public test data" in docs/development.md)`);
  return path;
}
