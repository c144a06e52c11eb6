import { h, type ComponentChildren, type FunctionComponent } from "preact";
import type { TaskName } from "../../../tasks/registry.js";
import { Classify } from "./classify.js";
import { Forecast } from "./forecast.js";
import { Segment } from "./segment.js";

// Each is given the `sections` that its reporter in `report/tasks/registry.ts` gathered.
const SECTIONS: Partial<Record<TaskName, (props: { sections: never }) => ComponentChildren>> = {
  classify: Classify,
  segment: Segment,
  forecast: Forecast,
};

export function TaskSections({ task, sections }: { task: TaskName; sections: unknown }) {
  const component = SECTIONS[task] as FunctionComponent<{ sections: unknown }> | undefined;
  return component && sections !== null ? h(component, { sections }) : null;
}
