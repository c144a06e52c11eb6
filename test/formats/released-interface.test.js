import assert from "node:assert/strict";
import { readJson } from "../support/jobs.js";
import { exportedNames, flagsOf, jsonFields, routes } from "./interface.js";
import { fixture, VERSIONS } from "./releases.js";

// Observed on each release. A later one may add to these lists, and must keep all that they hold.
const releases = VERSIONS.map((version) => readJson(fixture(version, "interface.json")));
// An evaluation repeated these scores of the training as if they were its own.
const WRONG_RESULTS = /^evaluate \w+\.plainHead\./;
const released = (list) =>
  [...new Set(releases.flatMap((release) => release[list] ?? []))].filter((item) => !WRONG_RESULTS.test(item));

function assertKept(list, present) {
  assert.ok(released(list).length > 0);
  assert.deepEqual(
    released(list).filter((item) => !present.includes(item)),
    [],
  );
}

describe("the interface of earlier releases", () => {
  it("keeps its exports", () => assertKept("exports", exportedNames()));

  it("keeps its commands and flags", async () => {
    const commands = new Set(released("flags").map((flag) => flag.split(" ")[0]));
    assertKept("flags", (await Promise.all([...commands].map(flagsOf))).flat());
  });

  it("keeps its JSON fields, with their types", async () => assertKept("fields", await jsonFields()));

  it("keeps its routes and metrics", async () => assertKept("routes", await routes()));
});
