import { existsSync, mkdtempSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const projectRoot = fileURLToPath(new URL("../..", import.meta.url));

/** A new empty folder, removed when the tests end. */
export function scratchFolder() {
  return mkdtempSync(join(process.env.HEADSTART_TEST_SCRATCH, "case-"));
}

/** A path in the public test data (see docs/development.md). Skips the test, saying so, where it is absent. */
export function sharedPath(test, ...parts) {
  const path = join(process.env.HEADSTART_TEST_DATA ?? join(projectRoot, "../shared"), ...parts);
  if (existsSync(path)) return path;
  console.log(`      skipped: the test data ${join(...parts)} is absent`);
  return test.skip();
}
