import assert from "node:assert/strict";
import { projectRoot } from "../support/folders.js";
import { readJson } from "../support/jobs.js";
import { exportedNames, flagsOf, jsonFields } from "./interface.js";

// Observed on the first release. A later one may add to these lists, and must keep all that they hold.
const released = readJson(projectRoot, "test/formats/v1/interface.json");

function assertKept(promised, present) {
  assert.ok(promised.length > 0);
  assert.deepEqual(
    promised.filter((item) => !present.includes(item)),
    [],
  );
}

describe("the first release's interface", () => {
  it("keeps its exports", () => assertKept(released.exports, exportedNames()));

  it("keeps its commands and flags", async () => {
    const commands = new Set(released.flags.map((flag) => flag.split(" ")[0]));
    assertKept(released.flags, (await Promise.all([...commands].map(flagsOf))).flat());
  });

  it("keeps its JSON fields, with their types", async () => assertKept(released.fields, await jsonFields()));
});
