import { Command } from "commander";
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { flagsFor } from "../../dist/cli/flags.js";
import { readJobFile } from "../../dist/cli/job-file.js";
import { ProgressDisplay } from "../../dist/cli/progress.js";
import { formatTable } from "../../dist/cli/text.js";
import { TRAIN_OPTIONS } from "../../dist/commands/train.js";
import { duration } from "../../dist/figures.js";
import { parseOptions } from "../../dist/options.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { writeTree } from "../support/images.js";
import { headstart, patternFolder, readJson, storeOf } from "../support/jobs.js";

const jobFile = (content) => join(writeTree(scratchFolder(), { "job.json": content }), "job.json");

describe("the command line", () => {
  it("prints the scores on stdout, and plain progress on stderr", async () => {
    const flags = ["--backbone", "bundled", "--image-size", 64, "--workers", 1];
    const { code, stdout, stderr } = await headstart([
      "run",
      await patternFolder(6),
      "--out",
      scratchFolder(),
      ...flags,
    ]);
    assert.equal(code, 0);
    assert.match(
      stdout,
      /^split +examples +loss +accuracy +precision +recall +F1 +AUC +top-5\ntrain +1\d +0\.\d{4} +1\.0000/,
    );
    assert.match(stderr, /^Featurizing 18 images/m);
    assert.doesNotMatch(stderr, /(?!\n)\p{Cc}/u);
  });

  it("lets flags win over the job file, and prints only JSON when quiet", async () => {
    const [out, job] = [
      scratchFolder(),
      jobFile('\uFEFF{ "description": "x", "epochs": 2, "batch-size": 7, "backbone": "bundled" }'),
    ];
    const { stdout, stderr } = await headstart([
      "train",
      await storeOf(),
      "--out",
      out,
      "--job",
      job,
      "--epochs",
      3,
      "--json",
      "--quiet",
    ]);
    assert.deepEqual([JSON.parse(stdout), stderr], [readJson(out, "metrics.json"), ""]);
    const { epochs, batchSize } = readJson(out, "run.json").options;
    assert.deepEqual([epochs, batchSize], [3, 7]);
  });

  it("exits with 2 and no stack trace on bad usage or input", async () => {
    const cases = [
      [["run", "x", "--out", "y", "--epochs", 1, "--epochs", 2], /--epochs is given twice/],
      [["trian"], /unknown command.*\n.*Did you mean train/],
      [["train", "store"], /"train" needs --out/],
      [["run", "nowhere", "--out", scratchFolder()], /nowhere does not exist/],
      [
        ["train", "store", "--out", "x", "--dropout", "lots"],
        /--dropout must be a number from 0 and below 1, not "lots"/,
      ],
      [["worker"], /--redis/],
    ];
    for (const [args, message] of cases) {
      const { code, stdout, stderr } = await headstart(args);
      assert.deepEqual([code, stdout], [2, ""]);
      assert.match(stderr, message);
      assert.doesNotMatch(stderr, /\n +at /);
    }
  });

  it("leads its help with an example and a few flags, and groups the rest", async () => {
    const [, lead] = /^(.*?)\n\n[A-Z][^\n]*:\n {2}--(?!out)/s.exec((await headstart(["run", "--help"])).stdout);
    assert.match(lead, /Example: headstart run photos --out/);
    assert.ok(lead.match(/^ {2}--/gm).length <= 10, lead);
  });

  it("lists the backbones, and summarizes a data set", async () => {
    assert.match(
      (await headstart(["backbones"])).stdout,
      /^mobilenet-v1-0\.75 \(default\) +10 MB +1× +0\.9\d+ measured +768/m,
    );
    assert.match((await headstart(["inspect", await patternFolder(2)])).stdout, /6 images in 3 classes[^]*48×40 \(6\)/);
  });
});

describe("flags", () => {
  function parsed(...args) {
    const command = new Command();
    for (const flag of flagsFor(TRAIN_OPTIONS)) command.addOption(flag);
    return parseOptions("train", TRAIN_OPTIONS, command.parse(["--out", "007", ...args], { from: "user" }).opts());
  }

  it("read lists, pairs and infinity, and keep paths as text", () => {
    assert.deepEqual(
      ["256,128", "64", "0"].map((value) => parsed("--hidden", value).hidden),
      [[256, 128], [64], []],
    );
    assert.deepEqual(parsed("--class-weights", "cats, big=2,a=b=0.5").classWeights, { "cats, big": 2, "a=b": 0.5 });
    assert.deepEqual(
      ["inf", "1e3", "auto"].map((value) => parsed("--threshold", value).threshold),
      ["Infinity", 1000, "auto"],
    );
    assert.equal(parsed().out, "007");
    assert.throws(() => parsed("--epochs", ""), /--epochs must be a whole number/);
  });
});

describe("job files", () => {
  it("name the file and the fault, without quoting its text", async () => {
    await assert.rejects(readJobFile(jobFile('{ "epoch": 3 }'), "train"), /job\.json has the unknown option "epoch"/);
    await assert.rejects(
      readJobFile(jobFile('{ "epochs": "3" }'), "train"),
      /job\.json, "epochs" must be a whole number/,
    );
    await assert.rejects(
      readJobFile(jobFile('{ "redis": secret }'), "train"),
      ({ message }) => /not valid JSON/.test(message) && !/secret/.test(message),
    );
  });

  it("that ship with the package are valid", async () => {
    const names = readdirSync(join(projectRoot, "jobs"));
    assert.ok(names.length > 0);
    for (const name of names) assert.notDeepEqual(await readJobFile(join(projectRoot, "jobs", name), "run"), {});
  });
});

describe("terminal output", () => {
  it("redraws one bar on a terminal, within its width, and clears it for a notice", () => {
    const written = [];
    const term = process.env.TERM;
    process.env.TERM = "xterm";
    const display = new ProgressDisplay({ isTTY: true, columns: 41, write: (text) => written.push(text) });
    process.env.TERM = term ?? "";
    display.show({ type: "progress", stage: "featurize", done: 50, total: 200, unit: "images" });
    display.show({ type: "notice", code: "x", message: "a\x1b[31m" });
    assert.deepEqual(written, [`\rFeaturizing █████${"░".repeat(15)} 50/200 \x1b[K`, "\r\x1b[K", "Note: a\\x1b[31m\n"]);
  });

  it("aligns tables and rounds times", () => {
    assert.equal(
      formatTable({
        header: ["name", "n"],
        rows: [
          ["a", 1200],
          ["longer", 3],
        ],
      }),
      "name        n\na       1,200\nlonger      3",
    );
    assert.deepEqual([1.26, 59.7, 3725].map(duration), ["1.3 s", "1 min 0 s", "1 h 2 min"]);
  });
});
