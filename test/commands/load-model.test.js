import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { promisify } from "node:util";
import { InputError, loadModel, predict, run } from "../../dist/index.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { patternFolder, QUICK, readJson, storeOf, trained } from "../support/jobs.js";

const RELEASED = join(projectRoot, "test/formats/v1");

describe("loadModel", () => {
  let photos, out, expected;
  before(async () => {
    [photos, out] = [await patternFolder(10), scratchFolder()];
    await run(photos, { ...QUICK, search: false, out });
    expected = await predict(out, photos);
  });

  it("gives what the command gives, for paths and bytes and many calls at once", async () => {
    const model = await loadModel(out, { workers: 2 });
    assert.deepEqual(model.labels, ["across", "checks", "down"]);
    assert.deepEqual(await Promise.all(expected.map(({ path }) => model.predict(path))), expected);
    assert.deepEqual(
      await Promise.all(expected.map(({ path }) => model.predict(readFileSync(path)))),
      expected.map((prediction) => ({ ...prediction, path: "" })),
    );
    const { buffer } = new Uint8Array(readFileSync(expected[0].path));
    assert.deepEqual((await model.predict(buffer, { top: 1 })).top, expected[0].top.slice(0, 1));
    await model.close();
  });

  it("rejects a bad input with its cause, and goes on", async () => {
    const model = await loadModel(out, { workers: 1 });
    for (const [input, message] of [
      [Buffer.from("not an image"), /^Cannot read the image: /],
      [readFileSync(expected[0].path).subarray(0, 80), /truncated/],
      [join(photos, "absent.png"), /absent\.png: the file is missing/],
      [photos, /not a regular file/],
      [[expected[0].path], /predicts one file/],
    ]) {
      await assert.rejects(model.predict(input), (error) => error instanceof InputError && message.test(error.message));
    }
    assert.deepEqual(await model.predict(expected[0].path), expected[0]);
    await model.close();
  });

  it("finishes the calls in hand when it is closed, and refuses later ones", async () => {
    const model = await loadModel(out, { workers: 1 });
    const pending = expected.map(({ path }) => model.predict(path));
    await Promise.all([model.close(), model.close()]);
    assert.deepEqual(await Promise.all(pending), expected);
    await assert.rejects(model.predict(expected[0].path), /has been closed/);
  });

  it("does the same when its signal aborts, and is not misled by a buffer that is filled again", async () => {
    const stop = new AbortController();
    const [model, buffer] = [await loadModel(out, { workers: 1, signal: stop.signal }), Buffer.alloc(2 ** 16)];
    const pending = expected.map(({ path }) => model.predict(buffer.subarray(0, readFileSync(path).copy(buffer))));
    stop.abort();
    assert.deepEqual(
      (await Promise.all(pending)).map(({ top }) => top),
      expected.map(({ top }) => top),
    );
    await assert.rejects(model.predict(expected[0].path), { name: "AbortError" });
  });

  it("tells of an image whose 12 bits come out dark", async () => {
    const codes = [];
    const model = await loadModel(out, { workers: 1, onProgress: ({ code }) => codes.push(code) });
    await model.predict(Buffer.concat([Buffer.from("P5 2 2 65535\n"), Buffer.alloc(8, 15)]));
    await model.close();
    assert.ok(codes.includes("white-level"));
  });

  it("keeps apart the masks of files with one name", async () => {
    const folder = scratchFolder();
    cpSync(join(RELEASED, "segment"), folder, { recursive: true });
    const model = await loadModel(folder, { workers: 1 });
    const masks = await Promise.all(
      ["across", "down", "across"].map(async (name) => (await model.predict(join(photos, name, "1.png"))).mask),
    );
    await assert.rejects(model.predict(expected[0].path, { explain: true }), /segment has no heat maps/);
    await model.close();
    assert.deepEqual(
      masks.map((mask) => mask === join(folder, "masks/1.png")),
      [true, false, true],
    );
  });

  it("fails only the damaged images among many that wait together", async () => {
    const model = await loadModel(out, { workers: 1 });
    const files = expected.map(({ path }, at) => readFileSync(path).subarray(0, at % 4 === 2 ? 60 : undefined));
    const outcomes = files.map((file) =>
      model.predict(file).then(
        ({ top }) => top,
        (error) => error instanceof InputError && "refused",
      ),
    );
    assert.deepEqual(
      await Promise.all(outcomes),
      expected.map(({ top }, at) => (at % 4 === 2 ? "refused" : top)),
    );
    await model.close();
  });

  it("writes masks into its own folder after the program has moved to another", async () => {
    const [folder, start] = [scratchFolder(), process.cwd()];
    cpSync(join(RELEASED, "segment"), folder, { recursive: true });
    const model = await loadModel(relative(start, folder), { workers: 1 });
    process.chdir(join(photos, "down"));
    await model.predict("1.png").finally(() => process.chdir(start));
    await model.close();
    assert.deepEqual(readdirSync(join(folder, "masks")), ["1.png"]);
  });

  it("can be told how a table spells its dates, and a table that is named twice counts once", async () => {
    const [folder, out] = [scratchFolder(), scratchFolder()];
    const table = (days, dateOf) => {
      const path = join(folder, `${dateOf(days).replaceAll("/", "_")}.csv`);
      const rows = Array.from({ length: days }, (_, at) =>
        [..."ab"].map((name) => `${name},${dateOf(at + 1)},${10 + (at % 3)}`),
      );
      writeFileSync(path, ["entity,date,value", ...rows.flat()].join("\n"));
      return path;
    };
    const [dayFirst, iso] = [(day) => `${day}/3/2024`, (day) => `2024-03-${String(day).padStart(2, "0")}`];
    await run(table(30, dayFirst), { task: "forecast", period: "day", epochs: 1, workers: 1, out });
    const [model, plain] = [await loadModel(out), table(6, iso)];
    await assert.rejects(model.predict(table(6, dayFirst)), /could start with the day or the month/);
    const forecasts = await model.predict(table(6, dayFirst), { dateOrder: "dmy" });
    await model.close();
    assert.deepEqual(forecasts, await predict(out, plain));
    assert.deepEqual(forecasts, await predict(out, [plain, relative(".", plain)]));
  });

  it("refuses, as the commands do, what is no path", async () => {
    const refusal = { name: "InputError", message: /^Give \w+ its files and folders as paths/ };
    await assert.rejects(loadModel(), refusal);
    await assert.rejects(predict(out, readFileSync(expected[0].path)), refusal);
    await assert.rejects(run(new URL(import.meta.url), { out: scratchFolder() }), refusal);
  });

  it("needs its folder no more once it is loaded", async () => {
    const copy = scratchFolder();
    cpSync(out, copy, { recursive: true });
    const model = await loadModel(copy, { workers: 1 });
    rmSync(copy, { recursive: true });
    assert.deepEqual(await model.predict(expected[0].path), expected[0]);
    await model.close();
  });

  it("lets a program end that never closes it, but not before its answer", async () => {
    const program = join(scratchFolder(), "program.mjs");
    const api = JSON.stringify(new URL("../../dist/index.js", import.meta.url));
    writeFileSync(
      program,
      `const model = await (await import(${api})).loadModel(process.argv[2]);
      model.predict(process.argv[3]).then(({ label }) => console.log(label));`,
    );
    const { stdout } = await promisify(execFile)(process.execPath, [program, out, expected[0].path]);
    assert.equal(stdout, `${expected[0].label}\n`);
  });

  it("lets a program exit with its own code while the threads are at work", async () => {
    const program = join(scratchFolder(), "program.mjs");
    const api = JSON.stringify(new URL("../../dist/index.js", import.meta.url));
    writeFileSync(
      program,
      `const model = await (await import(${api})).loadModel(process.argv[2], { workers: 4 });
      const calls = Array.from({ length: 400 }, () => model.predict(process.argv[3]));
      await calls[60];
      process.exit(3);`,
    );
    for (let turn = 0; turn < 2; turn++) {
      const exit = promisify(execFile)(process.execPath, [program, out, expected[0].path]);
      await assert.rejects(exit, { code: 3, stderr: "" });
    }
  });

  it("refuses at once a run that cannot read images", async () => {
    await assert.rejects(loadModel((await trained(await storeOf())).out), /imported embeddings/);
  });

  for (const [name, { predicted }] of Object.entries(readJson(RELEASED, "recorded.json"))) {
    it(`loads the first release's ${name} run`, async () => {
      const folder = scratchFolder();
      cpSync(join(RELEASED, name), folder, { recursive: true });
      const input = join(RELEASED, [predicted].flat()[0]);
      const images = () => readdirSync(input, { recursive: true }).filter((file) => /\.(png|jpg)$/.test(file));
      const file = statSync(input).isDirectory() ? join(input, images()[0]) : input;
      const [all, model] = [await predict(folder, file), await loadModel(folder)];
      assert.deepEqual([await model.predict(file)].flat(), all);
      assert.ok(!("unfamiliar" in all[0]));
      const [first] = all;
      const inMemory = {
        ...first,
        path: "",
        ...(first.mask && { mask: `data:image/png;base64,${readFileSync(first.mask, "base64")}` }),
      };
      assert.deepEqual(await model.predict(readFileSync(file)), name === "forecast" ? all : inMemory);
      await model.close();
    });
  }
});
