import { useState } from "preact/hooks";
import { bytes, duration, heading, score } from "../../../figures.js";
import type { Paired } from "../../../runs/paired.js";
import { counted, nameSome, quoted } from "../../../wording.js";
import type { DashboardStatus, RunStatus } from "../../dashboard/status.js";
import { differenceInWords } from "../../score-wording.js";
import { Chart, type Point } from "../parts/chart.js";
import { type Column, DataTable } from "../parts/data-table.js";
import { Card, Choice, Columns, Findings, Page, Section } from "../parts/layout.js";
import { scoreAxis, scoreNames, scorePoints } from "../run/curves.js";
import { Badge } from "./badge.js";

export function Comparison({ status: { name, runs } }: { status: DashboardStatus }) {
  const [chosen, setChosen] = useState<string | undefined>(undefined);
  const validations = runs.flatMap(({ curves }) => curves.validations);
  const names = [...scoreNames(validations), "loss"];
  const shown = chosen ?? names[0]!;
  const lines = (pointsOf: (run: RunStatus) => Point[]) =>
    runs.map((run) => ({ name: run.name, points: pointsOf(run) }));
  const running = runs.filter(({ state }) => state === "running").length;
  const unlike = runs.filter(({ against }) => against?.hasSameTest === false).map((run) => run.name);
  const x = { title: "Epoch", min: 0 };
  return (
    <Page kind="dashboard" title={name} facts={[counted(runs.length, "run"), running > 0 && `${running} running`]}>
      {unlike.length > 0 && (
        <Findings
          findings={[
            {
              message: `${nameSome(unlike)} ${unlike.length > 1 ? "were" : "was"} not tested on the same examples as ${quoted(runs.find(({ name }) => name === unlike[0])!.against!.run)}, so the runs' own scores cannot rank them. Go by the comparison, which takes only the test examples that both have, or give new images to "headstart compare".`,
            },
          ]}
        />
      )}
      <Section title="Runs" note="The options shown are those that differ between the runs.">
        <Card>
          <DataTable label="runs" rows={runs} columns={columnsOf(runs)} limit={25} hasFilter={runs.length > 12} />
        </Card>
      </Section>
      <Section title="Curves">
        <Columns>
          <Card title="Training loss">
            <Chart
              label="Each run's training loss by epoch"
              series={lines(({ curves }) => curves.rounds.map(({ epoch, loss }) => ({ x: epoch, y: loss })))}
              x={x}
              y={{ min: 0 }}
            />
          </Card>
          {validations.length > 0 && (
            <Card
              title="Validation"
              controls={<Choice label="Validation score" values={names} value={shown} onChange={setChosen} />}
            >
              <Chart
                label={`Each run's validation ${shown} by epoch`}
                series={lines(({ curves }) => scorePoints(curves.validations, shown))}
                x={x}
                y={scoreAxis(shown, validations)}
              />
            </Card>
          )}
        </Columns>
      </Section>
    </Page>
  );
}

const COMPARED: Column<RunStatus> = {
  title: "On the same examples",
  value: ({ against }) => against?.result?.difference,
  show: ({ against }) => {
    if (!against?.result)
      return !against ? "–" : against.shared > 0 ? 'see "headstart compare"' : `none shared with ${against.run}`;
    const { decision = {}, verdict } = against.result;
    const said = (own: string) => `${own === "unclear" ? "no clear difference from" : `${own} than`} ${against.run}`;
    const rates = Object.values<Paired>(decision).map((rate) => (
      <div>{`${heading(rate.figure)}: ${said(rate.verdict)}`}</div>
    ));
    return <b>{rates.length > 0 ? [rates, `${heading(against.result.figure)}: ${said(verdict)}`] : said(verdict)}</b>;
  },
  below: ({ against }) =>
    against?.result
      ? `${differenceInWords(against.result)} on ${counted(against.result.examples, "example")}`
      : undefined,
};

const DECIDED = (["recall", "falseAlarmRate"] as const).map((rate): Column<RunStatus> => ({
  title: `${heading(rate)} at the threshold`,
  value: ({ result }) => result?.headlines[0]?.decision?.[rate],
  format: (value) => score(rate, value),
}));

function columnsOf(runs: RunStatus[]): Column<RunStatus>[] {
  return [
    {
      title: "Run",
      value: ({ name }) => name,
      show: ({ name }) => <a href={`?run=${encodeURIComponent(name)}`}>{name}</a>,
    },
    { title: "State", value: ({ state }) => state, show: ({ state }) => <Badge state={state} /> },
    ...resultColumns(runs),
    ...(runs.some(({ result }) => result?.headlines[0]?.decision) ? DECIDED : []),
    ...(runs.some(({ against }) => against) ? [COMPARED] : []),
    { title: "Time", value: ({ seconds }) => seconds, format: duration },
    { title: "Syncs", value: ({ syncs }) => syncs },
    { title: "Exchanged", value: ({ result }) => result?.training.bytesExchanged, format: bytes },
    ...optionColumns(runs),
  ];
}

/** A column for each split and leading figure that some run is judged by, so that unlike scores are never mixed. */
function resultColumns(runs: RunStatus[]): Column<RunStatus>[] {
  const columns = new Map<string, Column<RunStatus>>();
  for (const { split, figures } of runs.flatMap(({ result }) => result?.headlines.slice(0, 1) ?? [])) {
    const name = figures[0]?.name ?? "";
    const value = ({ result }: RunStatus) =>
      result?.headlines.find((headline) => headline.split === split)?.figures.find((figure) => figure.name === name)
        ?.value;
    const title = `${heading(split)} ${name}`;
    // Scores on different examples must not be sorted as if they were a ranking.
    const areAlike = runs.every(({ against }) => against?.hasSameTest !== false);
    const show = (run: RunStatus) => (areAlike ? <b>{score(name, value(run))}</b> : score(name, value(run)));
    columns.set(title, { title, value: (run) => (areAlike ? value(run) : null), show });
  }
  return [...columns.values()];
}

function optionColumns(runs: RunStatus[]): Column<RunStatus>[] {
  const begun = runs.filter(({ task }) => task !== null);
  const settingsOf = ({ backbone, options }: RunStatus): Record<string, unknown> => ({ backbone, ...options });
  return [...new Set(begun.flatMap((run) => Object.keys(settingsOf(run))))].flatMap((name) => {
    const value = (run: RunStatus) => {
      const setting = settingsOf(run)[name] ?? undefined;
      return typeof setting === "number" || typeof setting === "string" ? setting : JSON.stringify(setting);
    };
    const show = (run: RunStatus) => String(value(run) ?? "–");
    return new Set(begun.map(value)).size > 1 ? [{ title: heading(name), value, show }] : [];
  });
}
