import { SPLITS } from "../../data/dataset.js";
import type { ClassSummary, Distribution } from "../../data/inspection/inspection.js";
import { heading, whole } from "../../figures.js";
import { counted } from "../../wording.js";
import type { InspectionView } from "../inspection-page.js";
import { Chart } from "./parts/chart.js";
import { type Column, DataTable } from "./parts/data-table.js";
import { Picture } from "./parts/heated-image.js";
import { Card, Facts, Findings, Meter, Page, Section } from "./parts/layout.js";
import { SkippedFiles } from "./parts/skipped-files.js";

type Thumbnails = Map<string, string>;

export function InspectionPage({ view: { title, inspection, counts, findings, ...view } }: { view: InspectionView }) {
  const { classes, sizes, splits, formats } = inspection;
  const thumbnails = new Map(view.thumbnails);
  const ownSplits = splits.train === inspection.images ? [] : SPLITS.filter((split) => splits[split] > 0);
  const largest = classes.reduce((most, { images }) => Math.max(most, images), 1);
  const columns: Column<ClassSummary>[] = [
    { title: "Class", value: ({ label }) => label },
    {
      title: "Images",
      value: ({ images }) => images,
      show: ({ images }) => <Meter share={images / largest}>{whole(images)}</Meter>,
    },
    ...ownSplits.map((split) => ({ title: heading(split), value: (entry: ClassSummary) => entry.splits[split] })),
  ];
  const measures = { ...sizes, ...inspection };
  return (
    <Page
      kind="inspection"
      title={title}
      facts={formats.map(({ format, images }) => `${whole(images)} ${format.toUpperCase()}`)}
    >
      <Card>
        <Facts
          look="tiles"
          items={[
            ["Images", whole(inspection.images)],
            ["Classes", whole(classes.length)],
            ["Largest class to smallest", `${Number(inspection.imbalance.toFixed(1))} to 1`],
            ["Median size", `${whole(sizes.width.median)} × ${whole(sizes.height.median)}`],
            ["Duplicated", whole(counts.duplicates)],
            ["Unreadable", whole(counts.unreadable)],
          ]}
        />
      </Card>
      <Findings findings={findings} />
      <Section title="Classes">
        <Card>
          <DataTable
            label="classes"
            rows={classes}
            columns={columns}
            sortBy={{ title: "Images", isDescending: true }}
            hasFilter
          />
        </Card>
      </Section>
      <Section title="Sizes and levels" note="Brightness, contrast and pixel range are in levels from 0 to 255.">
        <div class="columns thirds">
          {(["width", "height", "brightness", "contrast", "pixelRange"] as const).map((name) => (
            <Histogram title={heading(name)} distribution={measures[name]} thumbnails={thumbnails} />
          ))}
          <Card title="Commonest sizes" note={`${counted(sizes.distinct, "size")} in all.`}>
            <Facts
              items={sizes.common
                .slice(0, 8)
                .map(({ width, height, images }) => [`${width} × ${height}`, whole(images)])}
            />
          </Card>
        </div>
      </Section>
      {counts.duplicates > 0 && <Duplicates inspection={inspection} count={counts.duplicates} />}
      <SkippedFiles title="Unreadable files" first={inspection.unreadable} count={counts.unreadable} />
      <Section title="Samples">
        <div class="samples">
          {classes
            .filter(({ samples }) => samples.length > 0)
            .map(({ label, samples }) => (
              <Card title={label}>
                <Strip paths={samples} thumbnails={thumbnails} />
              </Card>
            ))}
        </div>
      </Section>
    </Page>
  );
}

function Strip({ paths, thumbnails }: { paths: string[]; thumbnails: Thumbnails }) {
  return (
    <div class="picture-strip">
      {paths.map((path) => thumbnails.has(path) && <Picture src={thumbnails.get(path)!} alt={path} />)}
    </div>
  );
}

function Histogram(props: { title: string; distribution: Distribution; thumbnails: Thumbnails }) {
  const { min, median, max, histogram, outliers, outlierCount } = props.distribution;
  const { edges, counts } = histogram;
  const points = counts.map((count, bin) => ({ x: (edges[bin]! + edges[bin + 1]!) / 2, y: count }));
  const range =
    min === max ? `Always ${whole(min)}.` : `From ${whole(min)} to ${whole(max)}; the median is ${whole(median)}.`;
  return (
    <Card title={props.title}>
      <Chart
        label={`Histogram of ${props.title}. ${range}`}
        series={[{ name: "Images", look: "bars", points }]}
        x={{ format: whole, min: edges[0]!, max: edges.at(-1)!, isWhole: true }}
        y={{ format: whole, isWhole: true }}
      />
      <p class="muted small">
        {range} {outlierCount > 0 && `${counted(outlierCount, "image lies", "images lie")} far from the rest:`}
      </p>
      <Strip paths={outliers.slice(0, 6).map(({ path }) => path)} thumbnails={props.thumbnails} />
    </Card>
  );
}

function Duplicates({ inspection, count }: Pick<InspectionView, "inspection"> & { count: number }) {
  const firsts = (groups: string[][]) => new Set(groups.map(([first]) => first));
  const [leaks, conflicts] = [firsts(inspection.acrossSplits), firsts(inspection.conflictingLabels)];
  const all = [...inspection.conflictingLabels, ...inspection.acrossSplits, ...inspection.duplicates];
  const groups = [...new Map(all.map((group) => [group[0], group])).values()];
  const problemOf = ([first]: string[]) =>
    [conflicts.has(first) && "different labels", leaks.has(first) && "across splits"].filter(Boolean).join(", ") ||
    null;
  return (
    <Section title="Duplicates" note={count > groups.length && `The first ${whole(groups.length)} of ${whole(count)}.`}>
      <Card>
        <DataTable
          label="duplicates"
          rows={groups}
          limit={5}
          hasFilter={groups.length > 12}
          columns={[
            {
              title: "Files with the same content",
              value: (group) => group.join(" "),
              show: (group) => group.map((path) => <div>{path}</div>),
            },
            { title: "Problem", value: problemOf },
          ]}
        />
      </Card>
    </Section>
  );
}
