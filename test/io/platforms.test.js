import assert from "node:assert/strict";
import fs, { readFileSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { join } from "node:path";
import semver from "semver";
import { writeFileAtomic } from "../../dist/io/atomic-file.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { readJson } from "../support/jobs.js";

describe("other platforms", () => {
  it("renames a file once Windows has stopped refusing to", async () => {
    const [{ rename }, path] = [fs.promises, join(scratchFolder(), "file")];
    let refusals = 3;
    fs.promises.rename = (...paths) =>
      refusals-- > 0 ? Promise.reject(Object.assign(new Error("in use"), { code: "EPERM" })) : rename(...paths);
    syncBuiltinESMExports();
    try {
      await writeFileAtomic(path, "text");
    } finally {
      fs.promises.rename = rename;
      syncBuiltinESMExports();
    }
    assert.deepEqual([refusals, readFileSync(path, "utf8")], [-1, "text"]);
  });

  it("admits only the Node versions that have zlib.crc32, which came in 20.15 and 22.2", () => {
    const isAdmitted = (version) => semver.satisfies(version, readJson(projectRoot, "package.json").engines.node);
    assert.deepEqual(["20.14.0", "21.7.3", "22.1.0"].filter(isAdmitted), []);
    assert.ok(["20.19.0", "22.2.0", "24.0.0"].every(isAdmitted));
  });
});
