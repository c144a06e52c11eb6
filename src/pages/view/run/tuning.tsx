import { shortName } from "../../../backbones/short-name.js";
import { heading, score } from "../../../figures.js";
import { counted } from "../../../wording.js";
import type { ReportView } from "../../run-report.js";
import { type Column, DataTable } from "../parts/data-table.js";
import { Card, Section } from "../parts/layout.js";

/** The frozen model beside the fine-tuned ones. */
export function Tuning({ view: { tuning } }: { view: ReportView }) {
  if (!tuning) return null;
  const figure = tuning.figure ?? "score";
  const rows = tuning.candidates.map((candidate, place) => ({
    ...candidate,
    outcome: place === tuning.chosen ? "kept" : "",
  }));
  const columns: Column<(typeof rows)[number]>[] = [
    { title: "Backbone", value: ({ backbone }) => shortName(backbone) },
    { title: "Model", value: ({ blocks }) => (blocks > 0 ? `${counted(blocks, "block")} tuned` : "frozen") },
    { title: "Outcome", value: ({ outcome }) => outcome, show: ({ outcome }) => <b>{outcome}</b> },
    { title: "Pixels", value: ({ imageSize }) => imageSize },
    { title: heading(figure), value: (row) => row.score ?? undefined, format: (value) => score(figure, value) },
  ];
  const note =
    `The scores are on ${counted(tuning.examples, "validation example")}. A model replaces one above it only where it is clearly better there. ` +
    "The search below is the frozen model's, and the training curves are those of the last fine-tuning.";
  return (
    <Section title="Fine-tuning">
      <Card note={note}>
        <DataTable label="models" rows={rows} columns={columns} />
      </Card>
    </Section>
  );
}
