import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { readJobFile } from "../../dist/cli/job-file.js";
import { taskFinder } from "../../dist/tasks/registry.js";
import { projectRoot } from "../support/folders.js";

describe("the job files", () => {
  for (const name of readdirSync(join(projectRoot, "jobs"))) {
    it(`${name} gives its own command, and only options that its task reads`, async () => {
      const path = join(projectRoot, "jobs", name);
      const options = await readJobFile(path, "run");
      taskFinder(["featurize", "train"], options)(options.task);
      assert.ok(JSON.parse(readFileSync(path, "utf8")).description.includes(`--job jobs/${name}`));
    });
  }
});
