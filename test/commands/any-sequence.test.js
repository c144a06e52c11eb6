// Random sequences of commands in one folder. Each must be refused and change nothing, or give what its request gives
// in an empty folder, with the same splits. The test keeps its own account of what was asked, and takes only the
// splits from the folder.
import assert from "node:assert/strict";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { ASKED } from "../../dist/command.js";
import { featurize, InputError, run, train } from "../../dist/index.js";
import { Random } from "../../dist/random.js";
import { solidPng, writeTree } from "../support/images.js";
import { snapshot, stoppingAt, TINY, tintedFolder } from "../support/life.js";
import { newFolder } from "../tasks/support/data.js";

const SEEDS = Number(process.env.HEADSTART_TEST_SEQUENCES ?? 6);
const STEPS = 12;

const SIZES = [{ imageSize: 16 }, { imageSize: 24 }];
const TRAININGS = [
  { epochs: 3 },
  { epochs: 4, hidden: [3] },
  { epochs: 3, test: 0.5 },
  { epochs: 3, classWeights: { nobody: 1 } },
];
const STOPS = [
  ({ type }) => type === "start",
  ({ stage }) => stage === "scan",
  ({ stage }) => stage === "featurize",
  ({ type }) => type === "plan",
  ({ type, round }) => type === "round" && round === 2,
];

const outcomeOf = ({ weightsSha256, splits }) => ({
  weightsSha256,
  sizes: Object.values(splits).map(({ examples }) => examples),
});

class Sequence {
  out = newFolder();
  store = join(this.out, "features");
  steps = [];
  counts = { results: 0, refusals: 0, resumed: 0 };
  /** The last `run` or `train` that was not refused. */
  asked;
  /** What the store was last filled from, as a copy of the data and the options. */
  stored;

  constructor(seed, inputs) {
    this.random = new Random("sequence", seed);
    this.inputs = inputs;
  }

  any = (choices) => choices[this.random.below(choices.length)];

  async step() {
    const input = this.any([this.inputs[0], ...this.inputs]);
    const kind = this.any([
      "run",
      "run",
      "force",
      "force",
      "resume",
      "resume",
      "resume",
      "featurize",
      "train",
      "change",
    ]);
    if (kind === "change") return this.changeData(input);
    if (kind === "featurize") return this.featurize(input);
    if (kind === "train") return this.train();
    const fresh = { ...TINY, ...this.any(SIZES), ...this.any(TRAININGS) };
    if (kind !== "resume") return this.run(input, { ...fresh, force: kind === "force" }, fresh);
    // With nothing to go on with, --resume starts what it is given.
    const given = !this.asked || this.random.below(4) === 0 ? fresh : { workers: 1 };
    return this.run(input, { ...given, resume: true }, { ...given, ...this.asked?.options }, given);
  }

  async changeData(input) {
    const path = `${this.any(["red", "green"])}/${this.random.below(6)}.png`;
    this.steps.push(`change ${path} in ${input}`);
    if (this.random.below(2) === 0) rmSync(join(input, path), { force: true });
    else writeTree(input, { [path]: await solidPng([0, 1, 2].map(() => this.random.below(256))) });
  }

  /** Gives the command's result, "refused" or "stopped". `trainingBegan` is called if it gets that far. */
  async attempt(name, command, input, options, trainingBegan) {
    const stop = this.random.below(3) === 0 ? this.random.below(STOPS.length) : undefined;
    const { signal, onProgress } = stoppingAt(STOPS[stop] ?? (() => false));
    this.steps.push(`${name} ${input} ${JSON.stringify({ ...options, backbone: undefined, stop })}`);
    const before = snapshot(this.out);
    const watch = (event) => (event.type === "plan" && trainingBegan?.(), onProgress(event));
    return command(input, { out: this.out, ...options, signal, onProgress: watch }).catch((error) => {
      if (error.name === "AbortError") return "stopped";
      assert.ok(error instanceof InputError, error.stack);
      this.steps.push(`  refused: ${error.message}`);
      assert.deepEqual(snapshot(this.out), before);
      this.counts.refusals++;
      return "refused";
    });
  }

  async expect(result, input, options) {
    const job = { path: join(this.out, "run.json"), values: {}, derived: [] };
    const fresh = await run(input, { ...options, out: newFolder(), [ASKED]: { flags: options, job } });
    assert.deepEqual(outcomeOf(result), outcomeOf(fresh));
    this.counts.results++;
  }

  noteStore(input, options) {
    this.stored = { input: newFolder(), options };
    cpSync(input, this.stored.input, { recursive: true });
  }

  async run(input, options, meant, givenAgain) {
    const filled = () => this.noteStore(input, { ...TINY, imageSize: meant.imageSize });
    const result = await this.attempt("run", run, input, options, filled);
    if (result === "refused") return;
    if (!givenAgain || !this.asked) this.asked = { options: meant };
    if (result === "stopped") return;
    // Options that were given again and accepted must be the ones that count.
    await this.expect(result, input, { ...meant, ...givenAgain });
    if (givenAgain) this.counts.resumed++;
  }

  async featurize(input) {
    const options = { ...TINY, ...this.any(SIZES) };
    const result = await this.attempt("featurize", featurize, input, {
      ...options,
      out: this.store,
      force: this.random.below(2) === 0,
    });
    if (typeof result === "string") return;
    const counts = ({ images, classes, dimension }) => ({ images, classes, dimension });
    assert.deepEqual(counts(result), counts(await featurize(input, { ...options, out: newFolder() })));
    this.noteStore(input, options);
  }

  async train() {
    // The split is always given, as a store's default for it is meant to last.
    const options = { workers: 1, test: 0.25, ...this.any(TRAININGS) };
    const result = await this.attempt("train", train, this.store, { ...options, force: this.random.below(2) === 0 });
    if (result === "refused") return;
    this.asked = { options: { ...this.stored.options, ...options } };
    if (result !== "stopped") await this.expect(result, this.stored.input, this.asked.options);
  }
}

describe("any sequence of commands, changes and interruptions", () => {
  const counts = { results: 0, refusals: 0, resumed: 0 };

  for (let seed = 1; seed <= SEEDS; seed++) {
    it(`ends each step in a refusal or in the request's own result (seed ${seed})`, async () => {
      const sequence = new Sequence(seed, [await tintedFolder(6), await tintedFolder(7, 30)]);
      sequence.counts = counts;
      for (let step = 0; step < STEPS; step++) {
        await sequence.step().catch((error) => {
          throw new Error(`${error.message}\nafter:\n${sequence.steps.join("\n")}`, { cause: error });
        });
      }
    });
  }

  it("met results, refusals and resumed runs", () =>
    assert.ok(
      Object.values(counts).every((count) => count >= 3),
      JSON.stringify(counts),
    ));
});
