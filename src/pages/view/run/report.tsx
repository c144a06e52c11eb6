import { shortName } from "../../../backbones/short-name.js";
import { decimal, duration } from "../../../figures.js";
import { counted } from "../../../wording.js";
import type { ReportView } from "../../run-report.js";
import { Findings, Page, Section } from "../parts/layout.js";
import { SkippedFiles } from "../parts/skipped-files.js";
import { Backbones } from "./backbones.js";
import { Copies, CopyGroups } from "./copies.js";
import { Costs, Repeat } from "./costs.js";
import { TrainingCurves } from "./curves.js";
import { Search } from "./search.js";
import { SplitCards } from "./split-cards.js";
import { TaskSections } from "./task-sections.js";
import { Thresholds } from "./thresholds.js";
import { Tuning } from "./tuning.js";

/** The frame of every task's report. */
export function Report({ view }: { view: ReportView }) {
  const { training, history, backbone } = view;
  const hasSteps = training.rounds > 0;
  const hasDecision = view.headlines[0]!.decision !== undefined;
  const epochs = (count: number) => Number(count.toFixed(2));
  const outcome = [
    view.isEvaluation && "From the run that made this model.",
    training.stoppedEarly && `Training stopped early, after ${counted(epochs(training.epochs), "epoch")}.`,
    training.bestEpoch < training.epochs &&
      `The model of epoch ${epochs(training.bestEpoch)} validated best, and is the one that was kept.`,
    view.refit &&
      `It then trained for ${counted(view.refit.epochs, "more epoch")} with the ${counted(view.refit.examples, "validation example")} added. The validation scores are from before that.`,
    view.temperature &&
      `Confidence was calibrated on held-out examples, with a temperature of ${decimal(view.temperature)}.`,
  ];
  return (
    <Page
      kind={view.isEvaluation ? "evaluation report" : "training report"}
      title={view.title}
      facts={[
        `${view.task} on ${view.data}`,
        backbone && `${shortName(backbone.name)} backbone`,
        hasSteps && `${counted(epochs(training.epochs), "epoch")} in ${duration(training.seconds)}`,
        hasSteps && counted(training.replicas, "replica"),
        hasSteps && `${training.strategy} averaging`,
      ]}
    >
      <SplitCards headlines={view.headlines}>
        <Findings findings={view.findings} count={view.findingCount} />
      </SplitCards>
      <Thresholds curves={hasDecision ? view.curves : {}} />
      <TaskSections task={view.task} sections={view.sections} />
      <Thresholds curves={hasDecision ? {} : view.curves} />
      {view.copies.map((copies) => (
        <Copies {...copies} />
      ))}
      <CopyGroups {...view.copyGroups} />
      <Backbones view={view} />
      <Tuning view={view} />
      <Search view={view} />
      {hasSteps && (
        <Section title="Training" note={outcome.filter(Boolean).join(" ")}>
          <TrainingCurves curves={history.curves} />
        </Section>
      )}
      <SkippedFiles title="Skipped files" {...view.skipped} />
      <Costs view={view} />
      <Repeat view={view} />
    </Page>
  );
}
