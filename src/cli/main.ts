import { fstatSync, writeFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { ASKED, type Controls } from "../command.js";
import { codeOf, HeadstartError, InputError, messageOf } from "../errors.js";
import { explainFullDisk, whileWriting } from "../io/full-disk.js";
import { jsonPieces } from "../io/json-text.js";
import { VERSION } from "../io/version.js";
import { flag, flagName, pick, problemWith, text, underHeading } from "../options.js";
import { COMMANDS } from "./commands.js";
import { flagsFor } from "./flags.js";
import { readJobFile } from "./job-file.js";
import { ProgressDisplay } from "./progress.js";
import { printable } from "./text.js";

const EVERY_COMMAND = underHeading("On every command", {
  json: flag("print the result as JSON on stdout; progress goes to stderr"),
  job: text("file").optional().describe("read options from a JSON file; flags win"),
  quiet: flag("show no progress, only notices and the result"),
});

const display = new ProgressDisplay(process.stderr);
const controller = new AbortController();

/** The first signal stops the work cleanly; a second ends the process at once. */
function abortOnSignals(): AbortSignal {
  for (const name of ["SIGINT", "SIGTERM"] as const) {
    process.on(name, () => {
      // npm passes on to its child the Ctrl-C that the terminal has already sent to both.
      if (controller.signal.aborted && performance.now() - (controller.signal.reason as Interruption).at > 500)
        process.exit(1);
      controller.abort(new Interruption());
    });
  }
  return controller.signal;
}

class Interruption extends HeadstartError {
  readonly at = performance.now();
  override message = "Interrupted.";
}

async function execute(name: string, args: string[], flags: Record<string, unknown>) {
  const command = COMMANDS[name]!;
  for (const [option, schema] of Object.entries(command.display ?? {})) {
    const problem = problemWith(schema, flags[option]);
    if (problem) throw new InputError(`${flagName(option)} ${problem}.`);
  }
  const job = typeof flags.job === "string" ? await readJobFile(flags.job, name) : undefined;
  const signal = abortOnSignals();
  const controls: Controls = {
    signal,
    onProgress: (event) => {
      if (!flags.quiet || event.type === "notice" || event.type === "serving") display.show(event);
    },
  };
  const asked = { flags: pick(command.options, flags), job };
  const options = { ...job?.values, ...asked.flags, ...controls, [ASKED]: asked };
  const outcome = await command.execute(args, options, flags).catch((error: unknown) => {
    const cause = signal.aborted ? "Interrupted." : explainFullDisk(error);
    throw cause ? new HeadstartError(`${cause} ${command.afterInterrupt ?? ""}`.trim(), { cause: error }) : error;
  });
  display.clear();
  if (flags.json && outcome.value !== undefined) await print(jsonPieces(outcome.value));
  else if (outcome.isRaw) process.stdout.write(outcome.text!);
  else if (outcome.text) console.log(printable(outcome.text));
  if (outcome.failure) throw outcome.failure;
}

async function print(pieces: Iterable<string>): Promise<void> {
  for (const piece of pieces) await new Promise((resolve) => process.stdout.write(piece, resolve));
}

function buildProgram(): Command {
  const program = new Command("headstart")
    .description("Transfer learning on ordinary CPUs. Start with: headstart run <images> --out <dir>")
    .version(VERSION)
    .exitOverride();
  for (const [name, { arguments: usage, summary, example, options, leading, display }] of Object.entries(COMMANDS)) {
    const command = program.command(`${name} ${usage}`.trim()).summary(summary);
    command.description(`${summary}\n\nExample: headstart ${name} ${example}`);
    // Describing every command's flags takes as long as featurizing several images.
    if (!process.argv.includes(name)) continue;
    for (const flag of flagsFor({ ...options, ...display, ...EVERY_COMMAND }, leading)) command.addOption(flag);
    command.action(() => execute(name, command.args, givenFlags(command)));
  }
  return program;
}

/** Commander gives the option of a `--no-` flag a default, which would override a job file or a saved run. */
function givenFlags(command: Command): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(command.opts()).filter(([name]) => command.getOptionValueSource(name) !== "default"),
  );
}

function exitCodeFor(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  const isExplained = error instanceof HeadstartError || codeOf(error)?.match(/^E[A-Z]+$/);
  const hint = isExplained ? "" : "\nThis may be a bug. Set HEADSTART_DEBUG=1 to see where it happened.";
  display.line(`headstart: ${messageOf(error)}${hint}`);
  if (process.env.HEADSTART_DEBUG) console.error(error);
  return error instanceof InputError ? 2 : 1;
}

/** Node writes to a file once, and does not notice if only a part fitted. `writeFileSync` goes on until it is refused. */
function writeWhole(stream: NodeJS.WriteStream & { fd: number }): void {
  if (!fstatSync(stream.fd).isFile()) return;
  stream._write = (chunk: Buffer, _, done) => {
    try {
      writeFileSync(stream.fd, chunk);
    } catch (error) {
      return done(error as Error);
    }
    done();
  };
}

let hasLostOutput = false;
for (const stream of [process.stdout, process.stderr]) {
  writeWhole(stream);
  stream.on("error", (error) => {
    // A reader such as `head` may close the pipe early.
    if (codeOf(error) === "EPIPE") return;
    process.exitCode ||= 1;
    // Without stderr nothing can be said, but the work is still worth finishing.
    if (stream === process.stderr || hasLostOutput) return;
    hasLostOutput = true;
    const name = "the standard output";
    display.line(
      `headstart: ${explainFullDisk(whileWriting(name, error)) ?? `Cannot write ${name}: ${messageOf(error)}.`}`,
    );
    // A server or a worker would otherwise go on unheard.
    controller.abort(new Interruption());
  });
}

await buildProgram()
  .parseAsync()
  .catch((error: unknown) => {
    process.exitCode = exitCodeFor(error) || process.exitCode;
  });
