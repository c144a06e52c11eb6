import { decimal, heading, score } from "../../../figures.js";
import { counted } from "../../../wording.js";
import type { ReportView } from "../../run-report.js";
import { searchSentence } from "../../search-sentence.js";
import { type Column, DataTable } from "../parts/data-table.js";
import { Card, Section } from "../parts/layout.js";

/** The recipes that were compared before training. */
export function Search({ view: { search, headlines } }: { view: ReportView }) {
  if (!search) return null;
  const figure = headlines[0]!.figures.find(({ name }) => name !== "loss")!.name;
  const rows = search.candidates.map((candidate, place) => ({
    ...candidate,
    role: [
      place === search.chosen && "chosen",
      place === search.baseline && "plain embedding",
      !candidate.verdict && "diverged",
    ]
      .filter(Boolean)
      .join(", "),
  }));
  const columns: Column<(typeof rows)[number]>[] = [
    { title: "Recipe", value: ({ role }) => role, show: ({ role }) => <b>{role}</b> },
    { title: "Depth weight", value: ({ depthWeight }) => depthWeight, format: String },
    { title: "Whitened", value: ({ whiten }) => whiten },
    { title: "Weight decay", value: ({ weightDecay }) => weightDecay, format: String },
    { title: heading(figure), value: ({ verdict }) => verdict?.score, format: (value) => score(figure, value) },
    { title: "Squared error", value: ({ verdict }) => verdict?.brier, format: decimal },
  ];
  const note =
    `Each trial trained briefly on ${counted(search.trainedOn, "example")}, and the lowest squared error won (of probabilities, the Brier score). The depth weight is what ` +
    `statistics from the backbone's earlier layers count for, and whitening scales down the features' strongest directions. The test split had no part in this.`;
  return (
    <Section title="Search" note={searchSentence(search, figure)}>
      <Card note={note}>
        <DataTable label="recipes" rows={rows} columns={columns} sortBy={{ title: "Squared error" }} />
      </Card>
    </Section>
  );
}
