import { shortName } from "../../../backbones/short-name.js";
import { percent } from "../../../figures.js";
import type { ReportView } from "../../run-report.js";
import { type Column, DataTable } from "../parts/data-table.js";
import { Card, Section } from "../parts/layout.js";

/** The backbones that were compared before featurizing. */
export function Backbones({ view: { backbone, isEvaluation } }: { view: ReportView }) {
  const rows = backbone?.choice?.candidates;
  if (!rows || isEvaluation) return null;
  const columns: Column<(typeof rows)[number]>[] = [
    { title: "Backbone", value: (row) => shortName(row.backbone) },
    {
      title: "Outcome",
      value: ({ isChosen }) => (isChosen ? "chosen" : ""),
      show: ({ isChosen }) => <b>{isChosen && "chosen"}</b>,
    },
    { title: "Score", value: ({ score }) => score ?? undefined, format: percent },
    { title: "Images", value: ({ examples }) => examples },
  ];
  const note =
    "A score is the share of labels that a linear probe got right, cross-validated on a sample of the training images. " +
    "The sample grows only until one backbone is clearly ahead, so the scores are below what all the images give. Without scores, the first backbone is taken.";
  return (
    <Section title="Backbones">
      <Card note={note}>
        <DataTable label="backbones" rows={rows} columns={columns} />
      </Card>
    </Section>
  );
}
