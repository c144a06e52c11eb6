import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { readJobFile } from "../../dist/options/job-file.js";
import { refuseForeignOptions } from "../../dist/tasks/foreign-options.js";
import { projectRoot } from "../support/folders.js";

describe("the job files", () => {
  for (const name of readdirSync(join(projectRoot, "jobs"))) {
    it(`${name} gives its own command, and only options that its network reads`, async () => {
      const path = join(projectRoot, "jobs", name);
      const options = await readJobFile(path, "run");
      refuseForeignOptions(options.task ? `--task ${options.task}` : `--network ${options.network ?? "head"}`, options);
      assert.ok(JSON.parse(readFileSync(path, "utf8")).description.includes(`--job jobs/${name}`));
    });
  }
});
