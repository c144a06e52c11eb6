import assert from "node:assert/strict";
import { join } from "node:path";
import { ESLint } from "eslint";
import typescript from "typescript-eslint";
import { importsPointDown } from "../../scripts/lint/imports.js";
import { scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";

async function problemsIn(files) {
  const root = writeTree(scratchFolder(), files);
  const overrideConfig = {
    files: ["**/*.ts"],
    languageOptions: { parser: typescript.parser },
    plugins: { layout: { rules: { down: importsPointDown } } },
    rules: { "layout/down": ["error", { root, layers: ["cli", "tasks", "io"] }] },
  };
  const results = await new ESLint({ cwd: root, overrideConfigFile: true, overrideConfig }).lintFiles(
    join(root, "**/*.ts"),
  );
  return results.flatMap(({ messages }) => messages.map(({ message }) => message)).join("\n");
}

describe("the lint rule for imports", () => {
  it("lets them point down, and not up", async () => {
    assert.equal(await problemsIn({ "cli/a.ts": 'import "../io/b.js";', "io/b.ts": "" }), "");
    assert.match(
      await problemsIn({ "cli/a.ts": "", "io/b.ts": 'await import("../cli/a.js");' }),
      /io must not import cli/,
    );
    assert.match(await problemsIn({ "misc/a.ts": "" }), /misc is in no layer/);
  });

  it("finds a cycle of types", async () => {
    const importing = (name) => `import type { T } from "./${name}.js";`;
    const files = { "io/a.ts": importing("b"), "io/b.ts": importing("c"), "io/c.ts": importing("a") };
    assert.match(await problemsIn(files), /A cycle: io.b.ts → io.c.ts → io.a.ts/);
  });

  it("keeps a task to itself", async () => {
    assert.match(await problemsIn({ "tasks/x/a.ts": 'import "../y/b.js";', "tasks/y/b.ts": "" }), /never another task/);
    assert.match(await problemsIn({ "cli/a.ts": 'import "../tasks/y/b.js";', "tasks/y/b.ts": "" }), /registry/);
  });
});
