import { bytes, decimal, duration, heading, score, stageName, whole } from "../../../figures.js";
import { counted } from "../../../wording.js";
import type { RunState, RunStatus } from "../../dashboard/status.js";
import { Card, Facts, Findings, Meter, Page, Section } from "../parts/layout.js";
import { scoreNames, TrainingCurves } from "../run/curves.js";
import { SplitCards } from "../run/split-cards.js";
import { TaskSections } from "../run/task-sections.js";
import { Badge } from "./badge.js";
import { Cluster } from "./cluster.js";

const ADVICE: Partial<Record<RunState, string>> = {
  stopped: "The run's process ended without finishing. Run its command again with --resume, and without --force.",
  interrupted: "The run was interrupted. Run its command again with --resume, and without --force.",
};

export function LiveRun({ run, isServed, hasSiblings }: { run: RunStatus; isServed: boolean; hasSiblings: boolean }) {
  const { plan, result, state } = run;
  const trouble = state === "failed" ? run.end?.message : ADVICE[state];
  const findings = [...(trouble ? [{ message: trouble }] : []), ...run.notices];
  return (
    <Page
      kind="dashboard"
      title={
        <>
          {run.name} <Badge state={state} />
        </>
      }
      facts={[
        run.task,
        run.backbone && `${run.backbone} backbone`,
        plan && counted(plan.replicas, "replica"),
        plan && `${plan.strategy} averaging`,
        state === "waiting" && "Nothing has been logged here yet. This page will follow the run once it starts.",
      ]}
    >
      {isServed && (hasSiblings || run.hasReport) && (
        <p class="toolbar">
          {hasSiblings && <a href="./">← All runs</a>}
          {run.hasReport && (
            <a class="action" href={`report${location.search}`}>
              Open the full report
            </a>
          )}
        </p>
      )}
      {result && <SplitCards headlines={result.headlines} />}
      {state !== "waiting" && <Progress run={run} />}
      {findings.length > 0 && <Findings findings={findings} />}
      {result && <TaskSections task={run.task!} sections={result.sections} />}
      {run.curves.rounds.length > 0 && (
        <Section title="Training">
          <TrainingCurves curves={run.curves} epochs={state === "running" ? plan?.epochs : undefined} />
        </Section>
      )}
      {run.incidents.length > 0 && <Cluster run={run} />}
    </Page>
  );
}

function Progress({ run: { current, plan, curves, stages, seconds, syncs, result } }: { run: RunStatus }) {
  const last = curves.rounds.at(-1);
  const [name = "loss"] = scoreNames(curves.validations);
  const validation = curves.validations.at(-1);
  return (
    <Card>
      <Facts
        look="tiles"
        items={[
          ["Elapsed", duration(seconds)],
          current && [
            `${stageName(current.stage)}: time left`,
            current.secondsLeft === null ? "–" : duration(current.secondsLeft),
          ],
          plan && ["Epoch", `${Math.floor((last?.epoch ?? 0) * 10) / 10} of ${whole(plan.epochs)}`],
          last ? ["Training loss", decimal(last.loss)] : null,
          validation && !result ? [`${heading(name)}, validation`, score(name, validation.scores[name])] : null,
          plan && ["Syncs", whole(syncs)],
          result && ["Exchanged", bytes(result.training.bytesExchanged)],
        ]}
      />
      <ul class="stages">
        {stages.map(({ stage, done, total, unit, seconds: spent }) => {
          const pace = stage === current?.stage ? current.perSecond : null;
          const amount = unit === "bytes" ? bytes : whole;
          return (
            <li key={stage}>
              <b>{stageName(stage)}</b>
              <Meter share={total ? done / total : 0} />
              <span class="muted">
                {amount(done)}
                {total !== undefined && total !== done && ` of ${amount(total)}`} {unit !== "bytes" && unit} ·{" "}
                {pace === null ? duration(spent) : `${amount(pace)} a second`}
              </span>
            </li>
          );
        })}
      </ul>
    </Card>
  );
}
