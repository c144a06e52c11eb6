// `npm run bench` runs the main benchmarks; `npm run bench -- <names>` or `-- all` chooses others.
import { availableParallelism, cpus } from "node:os";
import { Unavailable } from "./harness.js";

const MAIN = ["featurize", "large-photos", "fast", "start-up", "head", "cluster", "cnn", "serving"];
const ALL = [
  ...MAIN,
  "transformer",
  "accuracy",
  "presets",
  "fine-tune",
  "fine-tune-accuracy",
  "fine-tune-at-scale",
  "unfamiliar-and-heat",
  "large-store",
  "many-classes",
  "simulated-cluster",
  "cluster-traffic",
  "cluster-memory",
  "listing",
  "copies",
  "report",
  "exports",
  "bucket",
];

const asked = process.argv.slice(2);
const names = asked.length === 0 ? MAIN : asked.includes("all") ? ALL : asked;
if (!names.every((name) => ALL.includes(name))) {
  console.error(`The benchmarks are: ${ALL.join(", ")}.`);
  process.exit(2);
}

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model.trim()}, Node ${process.version}`);
for (const name of names) {
  console.log(`\n${name}`);
  try {
    const { benchmark } = await import(`./${name}.js`);
    for (const figure of await benchmark()) {
      const [value, ...range] = [figure.value, ...(figure.range ?? [])].map((number) =>
        number.toLocaleString("en-US", { maximumSignificantDigits: 3 }),
      );
      console.log(
        `  ${value.padStart(8)} ${figure.unit.padEnd(9)} ${figure.name}${range.length > 0 ? ` (${range.join(" to ")})` : ""}`,
      );
    }
  } catch (error) {
    if (!(error instanceof Unavailable)) throw error;
    console.log(`  skipped: ${error.message}`);
  }
}
