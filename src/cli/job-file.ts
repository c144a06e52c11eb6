import type { Job } from "../command.js";
import { openTextFile } from "../data/tables/text-file.js";
import { InputError, messageOf } from "../errors.js";
import { parseOptions, pick, problemWith } from "../options.js";
import { derivedOptions, RUN_FORMAT, type RunRecord } from "../runs/records.js";
import { quoted } from "../wording.js";
import { COMMANDS } from "./commands.js";

const COMMENT_KEYS = new Set(["description", "$schema"]);

/** A command's options from a JSON file. Those of other commands are left out, so one file serves a whole experiment. */
export async function readJobFile(path: string, command: string): Promise<Job> {
  let text = "";
  for await (const chunk of (await openTextFile(path)).chunks()) text += chunk;
  let job: unknown;
  try {
    job = JSON.parse(text);
  } catch (error) {
    // The parser quotes the text around the fault, which could be a password.
    const cause = messageOf(error).replace(/, (\.\.\.)?".*/s, "");
    throw new InputError(`${path} is not valid JSON (${cause}). A job file looks like { "epochs": 10 }.`);
  }
  if (typeof job !== "object" || job === null || Array.isArray(job)) {
    throw new InputError(`${path} must hold one JSON object of options, such as { "epochs": 10 }.`);
  }

  const isRunRecord = "format" in job && job.format === RUN_FORMAT.format && "options" in job;
  const entries = Object.entries(isRunRecord ? (job as RunRecord).options : job).map(
    ([key, value]): [string, unknown] => [camelCase(key), value],
  );
  const known = new Set(Object.values(COMMANDS).flatMap(({ options }) => Object.keys(options)));
  const unknown = entries.find(([name]) => !known.has(name) && !COMMENT_KEYS.has(name));
  if (unknown)
    throw new InputError(`${path} has the unknown option ${quoted(unknown[0])}. See "headstart ${command} --help".`);
  const options = pick(COMMANDS[command]!.options, Object.fromEntries(entries));
  for (const [name, value] of Object.entries(options)) {
    const problem = problemWith(COMMANDS[command]!.options[name]!, value);
    if (problem) throw new InputError(`In ${path}, "${name}" ${problem}.`);
  }
  const values = parseOptions(command, pick(options, COMMANDS[command]!.options), options);
  return { path, values, derived: isRunRecord ? derivedOptions(job as RunRecord) : undefined };
}

function camelCase(key: string): string {
  return key.replace(/^--/, "").replace(/[-_]([a-z])/g, (_, letter: string) => letter.toUpperCase());
}
