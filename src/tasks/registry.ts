import { InputError } from "../errors.js";
import { choice, type Given, omit, type OptionSet, refuseUnread, underHeading } from "../options.js";
import type { RunMetrics } from "../runs/records.js";
import type { FindTask, Task, TaskOptions } from "../runs/task.js";
import { anomaly } from "./anomaly/anomaly.js";
import { classify } from "./classify/classify.js";
import { forecast } from "./forecast/forecast.js";
import { multilabel } from "./multilabel/multilabel.js";
import { regress } from "./regress/regress.js";
import { segment } from "./segment/segment.js";

/** The first is the default. Worker threads find a task in `networks.ts`, and pages in `views.tsx`. */
const TASKS = [classify, multilabel, segment, forecast, regress, anomaly] as const;

type Registered = (typeof TASKS)[number];
type Named<Name extends TaskName> = Extract<Registered, { name: Name }>;
type Stage = keyof TaskOptions;
type Merged<Union> = (Union extends unknown ? (part: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;

export type TaskName = Registered["name"];
/** What `predict` gives for one input of a task. */
export type PredictionOf<Name extends TaskName> = Parameters<Named<Name>["predictionTable"]>[0][number];
/** What a loaded model gives for one file. */
export type AnswerOf<Name extends TaskName> = Name extends "forecast" ? PredictionOf<Name>[] : PredictionOf<Name>;
/** What a loaded model can be told of how one file is written. */
export type SpellingOf<Name extends TaskName> = Name extends "forecast"
  ? Given<Named<"forecast">["options"]["predict"]>
  : unknown;
/** `metrics.json`, and what `run`, `train` and `evaluate` return. */
export type Metrics<Name extends TaskName = "classify"> = RunMetrics<Name, Parameters<Named<Name>["headline"]>[0]>;

export const taskNamed: FindTask = (name = TASKS[0].name) => {
  const task: Task | undefined = TASKS.find((candidate) => candidate.name === name);
  if (!task) throw new InputError(`This Headstart has no task "${name}". Upgrade headstart-ml.`);
  return task;
};

const names = TASKS.map(({ name }) => name);
const summaries = TASKS.map(({ summary }) => summary).join("; ");

export const taskOption = { task: choice(names, `what to learn: ${summaries} (default: ${names[0]})`) };

/** The options that any task adds to a command. Those without a heading are listed under their task's name. */
export function optionsOfTasks<Of extends Stage>(stage: Of) {
  const sets = TASKS.map(({ name, options }) => underHeading(`For --task ${name}`, options[stage]));
  return Object.assign({}, ...sets) as Merged<Registered["options"][Of]>;
}

/** Finds tasks for a command, and refuses the user's options where they belong to another task. */
export function taskFinder(stages: Stage[], chosen: { task?: string | undefined; [name: string]: unknown }): FindTask {
  const readBy = ({ options }: Task) => Object.assign({}, ...stages.map((stage) => options[stage])) as OptionSet;
  return (name) => {
    const task = taskNamed(name);
    if (chosen.task !== undefined && chosen.task !== task.name) {
      throw new InputError(
        `The store was made for --task ${task.name}, not ${chosen.task}. Make another with "headstart featurize --task ${chosen.task}", or leave the flag out.`,
      );
    }
    for (const option of Object.keys(omit(readBy(task), chosen))) {
      const readers = TASKS.filter((other) => option in readBy(other)).map((other) => `--task ${other.name}`);
      if (readers.length > 0) refuseUnread({ [option]: true }, chosen, `--task ${task.name}`, readers.join(" and "));
    }
    return task;
  };
}
