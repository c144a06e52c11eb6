import { useState } from "preact/hooks";
import { percent } from "../../../figures.js";
import { DataTable, type Column } from "../../../pages/view/parts/data-table.js";
import { Card, Choice, percentMeter, Section } from "../../../pages/view/parts/layout.js";
import { counted } from "../../../wording.js";
import type { LabelMetrics } from "../metrics.js";
import type { MultilabelSplit } from "./sections.js";

// A rate of nothing is left blank.
const rate = (title: string, value: (entry: LabelMetrics) => number | false): Column<LabelMetrics> => ({
  title,
  value: (entry) => (value(entry) === false ? null : Number(value(entry))),
  format: percentMeter,
});

const COLUMNS: Column<LabelMetrics>[] = [
  { title: "Label", value: ({ label }) => label },
  rate("Average precision", ({ examples, averagePrecision }) => examples > 0 && averagePrecision),
  rate("F1", ({ examples, predicted, f1 }) => examples + predicted > 0 && f1),
  rate("Precision", ({ predicted, precision }) => predicted > 0 && precision),
  rate("Recall", ({ examples, recall }) => examples > 0 && recall),
  { title: "Threshold", value: ({ threshold }) => threshold, format: percent },
  { title: "Examples", value: ({ examples }) => examples },
  { title: "Predicted", value: ({ predicted }) => predicted },
];

export function Multilabel({ sections: { splits } }: { sections: { splits: MultilabelSplit[] } }) {
  const [name, setName] = useState(splits[0]!.split);
  const { perClass, mistakes, mistakeCount } = splits.find(({ split }) => split === name)!;
  const choice = <Choice label="Split" values={splits.map(({ split }) => split)} value={name} onChange={setName} />;
  const errors = (title: string, labels: [string, number][]) =>
    labels.map(([label, probability]) => (
      <p>
        <small>
          {title}, {percent(probability)}
        </small>{" "}
        <b class="wrong">{label}</b>
      </p>
    ));
  return (
    <>
      <Section
        title="Labels"
        controls={choice}
        note="An image gets each label whose probability reaches its threshold. Average precision says how well images are ranked, at any threshold; mAP is its mean."
      >
        <Card>
          <DataTable label="labels" rows={perClass} columns={COLUMNS} sortBy={{ title: "F1" }} hasFilter />
        </Card>
      </Section>
      <Section
        title="Mistakes"
        controls={choice}
        note={`${counted(mistakeCount, "image")} of the ${name} split had a label wrong.${mistakeCount > 0 ? " These are the most confident mistakes: check their labels." : ""}`}
      >
        <ul class="gallery">
          {mistakes.map(({ path, labels, missed, added, thumbnail }) => (
            <li class="card">
              <div class="picture">{thumbnail ? <img src={thumbnail} alt={path} /> : "No image"}</div>
              <p>
                <small>Labelled</small> <b>{labels.join(", ") || "nothing"}</b>
              </p>
              {errors("Missed", missed)}
              {errors("Added", added)}
              <small class="path">{path}</small>
            </li>
          ))}
        </ul>
      </Section>
    </>
  );
}
