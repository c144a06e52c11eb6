import type { Skipped } from "../../../data/dataset.js";
import { whole } from "../../../figures.js";
import { DataTable } from "./data-table.js";
import { Card, Section } from "./layout.js";

/** `first` is as many of the `count` files as the page holds. */
export function SkippedFiles({ title, first, count }: { title: string; first: Skipped[]; count: number }) {
  if (count === 0) return null;
  return (
    <Section title={title} note={count > first.length && `The first ${whole(first.length)} of ${whole(count)}.`}>
      <Card>
        <DataTable
          label="files"
          rows={first}
          hasFilter={first.length > 12}
          columns={[
            { title: "File", value: ({ path }) => path },
            { title: "Reason", value: ({ reason }) => reason },
          ]}
        />
      </Card>
    </Section>
  );
}
