import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { zipSync } from "fflate";
import { run } from "../../dist/index.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { headstart, patternFolder, QUICK } from "../support/jobs.js";
import { startProcess } from "../support/redis.js";

/** The command line, where no file may grow beyond so many blocks of 512 bytes. */
async function limited(blocks, args, stdout = "/dev/null") {
  const script = `ulimit -f ${blocks}; exec "$@" > "$0"`;
  const bin = join(projectRoot, "bin/headstart.cjs");
  const command = startProcess("sh", ["-c", script, stdout, process.execPath, bin, ...args.map(String)]);
  return { code: await command.exited, stderr: command.stderr.join("\n") };
}

function assertExplained({ code, stderr }, place, wayOn) {
  assert.ok(code === 1 || code === 2, `exit code ${code}`);
  assert.ok(stderr.includes(`headstart: Cannot write ${place}`), stderr);
  assert.match(stderr, wayOn);
  assert.doesNotMatch(stderr, /^\s+at |may be a bug/m);
}

describe("a full disk", () => {
  let photos, out;
  before(async function () {
    if (!existsSync("/dev/full")) return this.skip();
    await run((photos = await patternFolder(6)), { ...QUICK, search: false, out: (out = scratchFolder()) });
  });

  it("fails a command whose output is refused, and stops a server", async () => {
    const predict = ["predict", out, photos, "--workers", 1];
    const serve = ["serve", out, "--port", 0, "--workers", 1, "--json"];
    for (const args of [predict, [...predict, "--json"], ["--help"], serve])
      assertExplained(await limited("unlimited", args, "/dev/full"), "the standard output", /disk is full\. Free/);
  });

  it("fails a command whose output is cut short, and not one whose output fits", async () => {
    const [args, file] = [["predict", out, photos, "--workers", 1, "--csv"], join(scratchFolder(), "out.csv")];
    assertExplained(await limited(1, args, file), "the standard output", /ulimit -f/);
    assert.equal((await limited(100, args, file)).code, 0);
    assert.equal(readFileSync(file, "utf8"), `${(await headstart(args)).stdout}\n`);
  });

  it("names the file of a store, and the run can be resumed", async () => {
    const folder = scratchFolder();
    const args = ["run", photos, "--out", folder, "--backbone", "bundled", "--image-size", 64, "--workers", 1];
    assertExplained(await limited(100, [...args, "--no-search"]), join(folder, "features/backbone-"), /--resume/);
    assert.equal((await headstart([...args, "--resume"])).code, 0);
  });

  it("names the file of an export, of the temporary folder and of the cache", async () => {
    const model = join(scratchFolder(), "model.onnx");
    assertExplained(await limited(1, ["export", out, "--out", model]), model, /--out|Free/);
    const evaluate = ["evaluate", out, photos, "--out", scratchFolder(), "--workers", 1];
    assertExplained(await limited(1, evaluate), "/", /headstart-evaluate-.*TMPDIR/);
    const zip = join(writeTree(scratchFolder(), { "a.zip": zipSync({ "a/1.png": Buffer.alloc(9999) }) }), "a.zip");
    assertExplained(await limited(1, ["inspect", zip]), process.env.HEADSTART_CACHE, /HEADSTART_CACHE/);
  });
});
