import { bytes, decimal, duration, heading, score, whole } from "../../figures.js";
import { speedupAt } from "../../training/scaling/laws.js";
import type { ScaleStudy, ScalingLaw, StrategyTrial } from "../../training/scaling/study.js";
import { counted } from "../../wording.js";
import { Chart, type Series } from "./parts/chart.js";
import { DataTable } from "./parts/data-table.js";
import { Card, Columns, Facts, Meter, Page, Section } from "./parts/layout.js";

const CURVE_STEPS = 80;
const times = (speedup: number) => `${speedup.toFixed(2)}×`;

export function ScalePage({ study }: { study: ScaleStudy }) {
  const { recommendation: advice, points, projections, source, comparedAt } = study;
  const laws = [
    { name: "Universal Scalability Law", law: study.usl },
    { name: "Amdahl's law", law: study.amdahl },
  ].flatMap(({ name, law }) => (law ? [{ name, ...law }] : []));
  const rows = [
    ...points.map((point) => ({ ...point, basis: point.isFitted ? "measured" : "above the cores" })),
    ...projections.map((point) => ({ ...point, examplesPerSecond: null, basis: "projected" })),
  ];
  return (
    <Page
      kind="scaling study"
      title="How many workers?"
      facts={[
        source === "measured" ? `Measured on ${counted(study.cores, "core")}` : "From the timings that were given",
      ]}
    >
      <Card>
        <Facts
          look="tiles"
          items={[
            [`Workers to use (${advice.basis})`, whole(advice.workers)],
            advice.averagingFrequency !== null && ["Averaging frequency", whole(advice.averagingFrequency)],
          ]}
        />
        <p>{advice.reason}</p>
      </Card>
      <Section
        title="Speedup"
        note={laws.length === 0 && "There are too few usable points to fit a law, so nothing is projected."}
      >
        <Columns>
          <Card title="Against one worker">
            <SpeedupChart study={study} laws={laws} />
          </Card>
          <Card
            title="Measured and projected"
            note={points.some(({ isFitted }) => !isFitted) && "Counts above the cores are shown, but never fitted."}
          >
            <DataTable
              label="worker counts"
              rows={rows}
              sortBy={{ title: "Workers" }}
              columns={[
                { title: "Workers", value: ({ workers }) => workers },
                { title: "Speedup", value: ({ speedup }) => speedup, format: times },
                { title: "Rows/s", value: ({ examplesPerSecond }) => examplesPerSecond },
                { title: "Basis", value: ({ basis }) => basis },
              ]}
            />
          </Card>
        </Columns>
      </Section>
      {laws.length > 0 && (
        <Section
          title="Fitted laws"
          note="S(n) = γn / (1 + α(n − 1) + βn(n − 1)). α is the cost of taking turns, and β that of keeping in step."
        >
          <Card>
            <DataTable
              label="laws"
              rows={laws}
              columns={[
                { title: "Law", value: ({ name }) => name },
                ...Object.entries({ γ: "gamma", α: "alpha", β: "beta", "RMS error": "error" } as const).map(
                  ([title, field]) => ({ title, value: (law: ScalingLaw) => law[field], format: decimal }),
                ),
                { title: "Peaks at", value: ({ peakWorkers }) => peakWorkers },
              ]}
            />
          </Card>
        </Section>
      )}
      {comparedAt && (
        <Section
          title="Strategies"
          note={`${counted(comparedAt.replicas, "replica")}, ${counted(comparedAt.averagingFrequency, "step")} a round and ${counted(comparedAt.epochs, "epoch")}, scored on the ${comparedAt.split} split.`}
        >
          <Strategies trials={study.strategies} />
        </Section>
      )}
    </Page>
  );
}

function SpeedupChart({ study, laws }: { study: ScaleStudy; laws: (ScalingLaw & { name: string })[] }) {
  const { points, projections } = study;
  // Far projections would squeeze the measurements into a corner; the table has them all.
  const reach = 4 * (points.at(-1)?.workers ?? 1);
  const near = projections.filter(({ workers }) => workers <= reach);
  const most = Math.max(2, ...[...points, ...near].map(({ workers }) => workers));
  const counts = Array.from({ length: CURVE_STEPS + 1 }, (_, step) => 1 + ((most - 1) * step) / CURVE_STEPS);
  const plotted = (some: typeof projections) => some.map(({ workers, speedup }) => ({ x: workers, y: speedup }));
  const series: Series[] = [
    { name: "Measured", look: "dots", colour: "series-0", points: plotted(points.filter(({ isFitted }) => isFitted)) },
    {
      name: "Above the cores",
      look: "dots",
      colour: "muted",
      points: plotted(points.filter(({ isFitted }) => !isFitted)),
    },
    { name: "Projected", look: "rings", colour: "series-1", points: plotted(near) },
    ...laws.map((law, index): Series => ({
      name: law.name,
      look: index === 0 ? "line" : "dashed",
      colour: index === 0 ? "series-1" : "series-2",
      points: counts.map((n) => ({ x: n, y: speedupAt(law, n) })),
    })),
  ];
  return (
    <Chart
      label="Speedup by workers"
      series={series}
      x={{ title: "Workers", min: 0, max: most, isWhole: true }}
      y={{ format: times, min: 0 }}
    />
  );
}

function Strategies({ trials }: { trials: StrategyTrial[] }) {
  const names = [...new Set(trials.flatMap(({ scores }) => Object.keys(scores)))];
  const cost = (title: string, field: "syncs" | "bytesExchanged" | "seconds", format: (value: number) => string) => {
    const most = Math.max(...trials.map((trial) => trial[field])) || 1;
    const show = (trial: StrategyTrial) => <Meter share={trial[field] / most}>{format(trial[field])}</Meter>;
    return { title, value: (trial: StrategyTrial) => trial[field], show };
  };
  return (
    <Card>
      <DataTable
        label="strategies"
        rows={trials}
        columns={[
          { title: "Strategy", value: ({ strategy }) => strategy },
          ...names.map((name) => ({
            title: heading(name),
            value: ({ scores }: StrategyTrial) => scores[name],
            format: (value: number) => score(name, value),
          })),
          cost("Syncs", "syncs", whole),
          cost("Exchanged", "bytesExchanged", bytes),
          cost("Time", "seconds", duration),
        ]}
      />
    </Card>
  );
}
