import { useState } from "preact/hooks";
import { percent, whole } from "../../../figures.js";
import { Chart } from "../../../pages/view/parts/chart.js";
import { ConfusedPairs, ConfusionMatrix } from "../../../pages/view/parts/confusion.js";
import { DataTable } from "../../../pages/view/parts/data-table.js";
import { Gallery, Said } from "../../../pages/view/parts/gallery.js";
import { Card, Choice, Columns, Section } from "../../../pages/view/parts/layout.js";
import { rateColumns } from "../../../pages/view/parts/rate-columns.js";
import { counted } from "../../../wording.js";
import type { Calibration } from "./calibration-bins.js";
import type { ClassifySections, ClassifySplit, Mistake } from "./sections.js";

export function Classify({
  sections: { classes, splits, suspects, unchecked, hasImages, noHeatMaps, positive },
}: {
  sections: ClassifySections;
}) {
  const [name, setName] = useState(splits[0]!.split);
  const shown = splits.find(({ split }) => split === name)!;
  const choice = <Choice label="Split" values={splits.map(({ split }) => split)} value={name} onChange={setName} />;
  return (
    <>
      <Section
        title="Mistakes"
        controls={choice}
        note={
          positive &&
          `These are at the threshold for "${positive}": its misses and false alarms. Confusion and Classes go by the likeliest class.`
        }
      >
        <Mistakes {...shown} hasImages={hasImages} noHeatMaps={noHeatMaps} />
      </Section>
      {(suspects ?? unchecked) && (
        <Section
          title="Suspect labels"
          note={
            unchecked &&
            `${counted(unchecked.count, "label")} of the training and validation splits ${unchecked.count === 1 ? "was" : "were"} not checked: ${unchecked.reason}. Wrong ones among them would not show here.`
          }
        >
          {suspects && <Suspects {...suspects} hasImages={hasImages} />}
        </Section>
      )}
      <Section title="Confusion" controls={choice}>
        <Columns>
          <ConfusionMatrix classes={classes} cells={shown.confusion} />
          <ConfusedPairs classes={classes} cells={shown.confusion} />
          <CalibrationCard {...shown.calibration} />
        </Columns>
      </Section>
      <Section
        title="Classes"
        controls={choice}
        note="Precision is how often a predicted class was right. Recall is how much of a class was found. F1 joins the two. Under each is its 95% interval."
      >
        <Card>
          <DataTable
            label="classes"
            rows={shown.perClass}
            columns={[{ title: "Class", value: ({ label }) => label }, ...rateColumns(shown.perClass)]}
            sortBy={{ title: "F1" }}
            hasFilter
          />
        </Card>
      </Section>
    </>
  );
}

function Mistakes({
  split,
  mistakes,
  mistakeCount,
  hasImages,
  noHeatMaps,
}: ClassifySplit & Pick<ClassifySections, "hasImages" | "noHeatMaps">) {
  if (mistakeCount === 0) return <p class="muted">The model made no mistake on the {split} split.</p>;
  return (
    <Gallery
      examples={mistakes}
      hasImages={hasImages}
      count={mistakeCount}
      describe={describing((share) => `Predicted, ${share}`)}
    >
      {counted(mistakeCount, "mistake")} on the {split} split, the most confident first. Where the model is sure and
      disagrees, check the label. {noHeatMaps}
    </Gallery>
  );
}

function Suspects({
  first,
  doubted,
  ranked,
  hasImages,
}: NonNullable<ClassifySections["suspects"]> & { hasImages: boolean }) {
  const judged = `${counted(ranked, "label")} went before a model that had not trained on ${ranked === 1 ? "it" : "them"}`;
  if (doubted === 0) return <p class="muted">{judged}, and it agreed with those.</p>;
  return (
    <Gallery
      examples={first}
      hasImages={hasImages}
      count={doubted}
      describe={describing((share) => `Doubt ${share}, suggested`)}
    >
      {judged}, and it disagreed with {whole(doubted)}. The most doubtful come first; some are wrong labels, and some
      just hard images. <code>suspects.csv</code> ranks them all.
    </Gallery>
  );
}

const describing =
  (caption: (share: string) => string) =>
  ({ label, predicted, confidence }: Mistake) => (
    <>
      <Said by="Labelled">{label}</Said>
      <Said by={caption(percent(confidence))} isWrong>
        {predicted}
      </Said>
    </>
  );

function CalibrationCard({ bins, error }: Calibration) {
  const examples = bins.reduce((sum, bin) => sum + bin.examples, 0);
  const note = `Below the dashed line, the model is surer than it should be. On average, confidence is ${(100 * error).toFixed(1)} points from accuracy. Bars show where the predictions lie.`;
  const shares = bins.map((bin) => ({
    x: Math.max(1, Math.ceil(bin.confidence * 10)) / 10 - 0.05,
    y: bin.examples / examples,
  }));
  const tenths = Array.from({ length: 10 }, (_, tenth) => (tenth + 1) / 10 - 0.05);
  return (
    <Card title="Calibration" note={note}>
      <Chart
        label="Accuracy against confidence"
        series={[
          { name: "Accuracy", look: "dots", points: bins.map((bin) => ({ x: bin.confidence, y: bin.accuracy })) },
          { name: "Ideal", look: "dashed", colour: "muted", points: [0, 1].map((end) => ({ x: end, y: end })) },
          {
            name: "Share of predictions",
            look: "bars",
            colour: "line",
            points: tenths.map((x) => shares.find((share) => share.x === x) ?? { x, y: 0 }),
          },
        ]}
        x={{ title: "Confidence", format: percent, min: 0, max: 1 }}
        y={{ format: percent, min: 0, max: 1 }}
      />
    </Card>
  );
}
