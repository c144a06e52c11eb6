import { useState } from "preact/hooks";
import { percent } from "../../../figures.js";
import { type Column, DataTable } from "../../../pages/view/parts/data-table.js";
import { Gallery, Said } from "../../../pages/view/parts/gallery.js";
import { Card, Choice, percentMeter, Section } from "../../../pages/view/parts/layout.js";
import { rateColumns } from "../../../pages/view/parts/rate-columns.js";
import { counted } from "../../../wording.js";
import type { LabelMetrics } from "../metrics.js";
import type { MultilabelSplit } from "./sections.js";

export function Multilabel({ sections: { splits } }: { sections: { splits: MultilabelSplit[] } }) {
  const [name, setName] = useState(splits[0]!.split);
  const { perClass, mistakes, mistakeCount } = splits.find(({ split }) => split === name)!;
  const choice = <Choice label="Split" values={splits.map(({ split }) => split)} value={name} onChange={setName} />;
  const columns: Column<LabelMetrics>[] = [
    { title: "Label", value: ({ label }) => label },
    {
      title: "Average precision",
      value: ({ examples, averagePrecision }) => (examples > 0 ? averagePrecision : null),
      format: percentMeter,
    },
    ...rateColumns(perClass),
    { title: "Threshold", value: ({ threshold }) => threshold, format: percent },
  ];
  const errors = (title: string, relation: string, labels: [string, number][]) =>
    labels.map(([label, probability]) => (
      <Said
        by={`${title}: ${percent(probability)}, ${relation} its threshold of ${percent(perClass.find((entry) => entry.label === label)!.threshold)}`}
        isWrong
      >
        {label}
      </Said>
    ));
  return (
    <>
      <Section
        title="Labels"
        controls={choice}
        note="An image gets each label whose probability reaches its threshold. Average precision says how well images are ranked, at any threshold; mAP is its mean."
      >
        <Card>
          <DataTable label="labels" rows={perClass} columns={columns} sortBy={{ title: "F1" }} hasFilter />
        </Card>
      </Section>
      <Section title="Mistakes" controls={choice}>
        <Gallery
          examples={mistakes}
          count={mistakeCount}
          describe={({ labels, missed, added }) => [
            <Said by="Labelled">{labels.join(", ") || "nothing"}</Said>,
            errors("Missed", "below", missed),
            errors("Added", "above", added),
          ]}
        >
          {counted(mistakeCount, "image")} of the {name} split had a label wrong.
          {mistakeCount > 0 && " The most confident mistakes come first: check their labels."}
        </Gallery>
      </Section>
    </>
  );
}
