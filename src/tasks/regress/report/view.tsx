import { useState } from "preact/hooks";
import { decimal, percent, whole } from "../../../figures.js";
import { Chart } from "../../../pages/view/parts/chart.js";
import { type Column, DataTable } from "../../../pages/view/parts/data-table.js";
import { Gallery, Said } from "../../../pages/view/parts/gallery.js";
import { Card, Choice, Columns, Section } from "../../../pages/view/parts/layout.js";
import type { RegressSplit } from "./sections.js";

type Target = RegressSplit["targets"][number];

const beside = (title: string, name: "r2" | "mae" | "rmse"): Column<Target> => ({
  title,
  value: (target) => target[name],
  format: decimal,
  below: ({ baseline }) => `the mean: ${decimal(baseline[name])}`,
});

const COLUMNS: Column<Target>[] = [
  { title: "Target", value: ({ label }) => label },
  beside("R²", "r2"),
  beside("MAE", "mae"),
  beside("RMSE", "rmse"),
  { title: "90% interval", value: ({ margin }) => margin, format: (margin) => `± ${decimal(margin)}` },
  { title: "Coverage", value: ({ coverage }) => coverage, format: percent },
  { title: "Examples", value: ({ examples }) => examples },
];

export function Regress({ sections: { splits } }: { sections: { splits: RegressSplit[] } }) {
  const [name, setName] = useState(splits[0]!.split);
  const { targets, misses, count } = splits.find(({ split }) => split === name)!;
  const choice = <Choice label="Split" values={splits.map(({ split }) => split)} value={name} onChange={setName} />;
  return (
    <>
      <Section title="Predictions" controls={choice}>
        <Columns>
          {targets.map((target) => (
            <Scatter key={target.label} {...target} />
          ))}
        </Columns>
        <Card note="Under each error is that of always predicting the training mean.">
          <DataTable label="targets" rows={targets} columns={COLUMNS} />
        </Card>
      </Section>
      <Section title="Worst misses" controls={choice}>
        <Gallery
          examples={misses}
          count={count}
          describe={({ label, actual, predicted, interval }) => [
            <Said by={`True ${label}`}>{actual}</Said>,
            <Said by={`Predicted, ${interval}`} isWrong>
              {predicted}
            </Said>,
          ]}
        >
          The largest errors of the {name} split come first: check their values.
        </Gallery>
      </Section>
    </>
  );
}

function Scatter({ label, points, margin, examples }: Target) {
  const ends = [Math.min, Math.max].map((end) => end(...points.map(({ x }) => x)));
  const line = (shift: number) => ends.map((x) => ({ x, y: x + shift }));
  const cut = points.length < examples ? ` These are ${whole(points.length)} of ${whole(examples)} images.` : "";
  // Ticks of values that lie close together need all their digits.
  const format = (value: number) => String(Number(value.toPrecision(10)));
  return (
    <Card
      title={label}
      note={`A perfect model has every dot on the middle line, and nine in ten should lie between the outer ones.${cut}`}
    >
      <Chart
        label={`Predicted against true ${label}`}
        series={[
          { name: "Images", look: "specks", points },
          { name: "Exact", look: "dashed", colour: "text", points: line(0) },
          ...[-1, 1].map(
            (side) =>
              ({ name: `Interval ${side}`, look: "faint", colour: "text", points: line(side * margin) }) as const,
          ),
        ]}
        x={{ title: "True", format }}
        y={{ title: "Predicted", format }}
      />
    </Card>
  );
}
