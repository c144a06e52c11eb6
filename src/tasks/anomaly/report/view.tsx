import { decimal, percent, whole } from "../../../figures.js";
import { Chart } from "../../../pages/view/parts/chart.js";
import { type Column, DataTable } from "../../../pages/view/parts/data-table.js";
import { Gallery, Said } from "../../../pages/view/parts/gallery.js";
import { Card, Columns, percentMeter, Section } from "../../../pages/view/parts/layout.js";
import type { AnomalySections } from "./sections.js";

const COLUMNS: Column<AnomalySections["perClass"][number]>[] = [
  { title: "Kind", value: ({ label }) => label },
  {
    title: "Recall",
    value: ({ recall }) => recall,
    format: percentMeter,
    below: ({ interval }) => interval.map(percent).join(" to "),
  },
  { title: "AUROC", value: ({ auroc }) => auroc, format: decimal },
  { title: "Examples", value: ({ examples }) => examples },
];

const GALLERIES = {
  missed: ["Missed defects", "They score below the threshold, the lowest first."],
  falseAlarms: ["False alarms", "Good images that are flagged, the highest first. Some may be defective after all."],
  caught: ["Caught defects", "Evenly spaced, from the highest score to the lowest."],
  oddest: [
    "Oddest training images",
    "Of those that were held out to set the threshold. A defect among them teaches the model to pass it.",
  ],
} as const;

export function Anomaly({ sections: { split, threshold, perClass, bins, galleries } }: { sections: AnomalySections }) {
  const tallest = Math.max(...bins.flatMap(({ good, defective }) => [good, defective]));
  return (
    <>
      <Section title="Scores">
        <Columns>
          <Card
            title={`The ${split} split`}
            note="A score is the distance of an image's most unusual patches to the nearest good ones."
          >
            <Chart
              label="Images by their score"
              series={[
                { name: "Good", look: "bars", points: bins.map(({ x, good }) => ({ x, y: good })) },
                {
                  name: "Defective",
                  look: "bars",
                  points: perClass.length > 0 ? bins.map(({ x, defective }) => ({ x, y: defective })) : [],
                },
                {
                  name: "Threshold",
                  look: "dashed",
                  colour: "text",
                  points: [0, tallest].map((y) => ({ x: threshold, y })),
                },
              ]}
              x={{ title: "Score" }}
              y={{ min: 0, isWhole: true, format: whole }}
            />
          </Card>
          {perClass.length > 0 && (
            <Card title="Kinds of defect" note="Under each recall is its 95% interval.">
              <DataTable label="kinds" rows={perClass} columns={COLUMNS} sortBy={{ title: "Recall" }} />
            </Card>
          )}
        </Columns>
      </Section>
      {Object.entries(GALLERIES).map(([name, [title, note]]) => {
        const { first, count } = galleries[name as keyof typeof GALLERIES];
        return (
          count > 0 && (
            <Section title={title}>
              <Gallery
                examples={first}
                count={count}
                beginsHeated={name === "caught"}
                describe={({ label, score }) => <Said by={`Score ${decimal(score)}`}>{label}</Said>}
              >
                {note}
              </Gallery>
            </Section>
          )
        );
      })}
    </>
  );
}
