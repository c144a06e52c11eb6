import { InputError } from "../errors.js";
import { classify } from "./classify/classify.js";
import { forecast } from "./forecast/forecast.js";
import { segment } from "./segment/segment.js";
import type { Task } from "./task.js";

const TASKS = { classify, segment, forecast };

export type TaskName = keyof typeof TASKS;
/** What a task reports for one split. */
export type ScoresOf<Name extends TaskName> = Parameters<(typeof TASKS)[Name]["headline"]>[0];
/** What `predict` gives for one input of a task. */
export type PredictionOf<Name extends TaskName> = Awaited<ReturnType<(typeof TASKS)[Name]["predict"]>>[number];

export function taskNamed(name: string): Task {
  if (!Object.hasOwn(TASKS, name)) throw new InputError(`This Headstart has no task "${name}". Upgrade headstart-ml.`);
  return TASKS[name as TaskName];
}
