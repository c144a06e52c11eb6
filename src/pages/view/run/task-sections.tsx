import { createContext, type ComponentChildren } from "preact";
import { useContext } from "preact/hooks";

/** By task: the component that draws the `sections` of its report. */
export type Views = Record<string, (props: { sections: never }) => ComponentChildren>;

export const TaskViews = createContext<Views>({});

export function TaskSections({ task, sections }: { task: string; sections: object | null | undefined }) {
  const View = useContext(TaskViews)[task];
  return View && sections ? <View sections={sections as never} /> : null;
}
