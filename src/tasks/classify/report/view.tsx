import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { percent, whole } from "../../../figures.js";
import { Chart } from "../../../pages/view/parts/chart.js";
import { ConfusedPairs, ConfusionMatrix } from "../../../pages/view/parts/confusion.js";
import { DataTable, type Column } from "../../../pages/view/parts/data-table.js";
import { HeatedImage, HeatSwitch } from "../../../pages/view/parts/heated-image.js";
import { Card, Choice, Columns, percentMeter, Section } from "../../../pages/view/parts/layout.js";
import { counted } from "../../../wording.js";
import type { ClassMetrics } from "../metrics.js";
import type { ClassifySections, ClassifySplit, Mistake } from "./sections.js";
import type { Calibration } from "./statistics.js";

const SHOWN_AT_FIRST = 12;

export function Classify({
  sections: { classes, splits, suspects, hasImages, noHeatMaps },
}: {
  sections: ClassifySections;
}) {
  const [name, setName] = useState(splits[0]!.split);
  const shown = splits.find(({ split }) => split === name)!;
  const choice = <Choice label="Split" values={splits.map(({ split }) => split)} value={name} onChange={setName} />;
  return (
    <>
      <Section title="Mistakes" controls={choice}>
        <Mistakes {...shown} hasImages={hasImages} noHeatMaps={noHeatMaps} />
      </Section>
      {suspects && (
        <Section title="Suspect labels">
          <Suspects {...suspects} hasImages={hasImages} />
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
        note="Precision is how often a predicted class was right. Recall is how much of a class was found. F1 joins the two."
      >
        <Card>
          <DataTable label="classes" rows={shown.perClass} columns={CLASS_COLUMNS} sortBy={{ title: "F1" }} hasFilter />
        </Card>
      </Section>
    </>
  );
}

// A rate of nothing is left blank, so that a class that is absent from a split does not pass for its weakest.
const CLASS_COLUMNS: Column<ClassMetrics>[] = [
  { title: "Class", value: ({ label }) => label },
  { title: "F1", value: ({ f1, examples, predicted }) => (examples + predicted > 0 ? f1 : null), format: percentMeter },
  { title: "Precision", value: ({ precision, predicted }) => (predicted > 0 ? precision : null), format: percentMeter },
  { title: "Recall", value: ({ recall, examples }) => (examples > 0 ? recall : null), format: percentMeter },
  { title: "Examples", value: ({ examples }) => examples },
  { title: "Predicted", value: ({ predicted }) => predicted },
];

function Mistakes({
  split,
  mistakes,
  mistakeCount,
  hasImages,
  noHeatMaps,
}: ClassifySplit & Pick<ClassifySections, "hasImages" | "noHeatMaps">) {
  if (mistakeCount === 0) return <p class="muted">The model made no mistake on the {split} split.</p>;
  return (
    <Gallery examples={mistakes} hasImages={hasImages} caption={(confidence) => `Predicted, ${percent(confidence)}`}>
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
  if (doubted === 0) return <p class="muted">{judged}, and it agreed with all.</p>;
  return (
    <Gallery examples={first} hasImages={hasImages} caption={(doubt) => `Doubt ${percent(doubt)}, suggested`}>
      {judged}, and it disagreed with {whole(doubted)}. The most doubtful come first; some are wrong labels, and some
      just hard images. <code>suspects.csv</code> ranks them all.
    </Gallery>
  );
}

function Gallery(props: {
  examples: Mistake[];
  hasImages: boolean;
  caption: (share: number) => string;
  children: ComponentChildren;
}) {
  const { examples, hasImages } = props;
  const [showsAll, setShowsAll] = useState(false);
  const [showsHeat, setShowsHeat] = useState(true);
  const pictured = examples.filter(({ thumbnail }) => thumbnail).length;
  const absence = hasImages
    ? `${counted(examples.length - pictured, "image")} could not be read when this report was written, so there is no thumbnail.`
    : "The features were imported without images, so there are no thumbnails.";
  return (
    <>
      <p class="muted note">
        {props.children} {pictured < examples.length && absence}
      </p>
      {examples.some(({ heatMap }) => heatMap) && <HeatSwitch isOn={showsHeat} onChange={setShowsHeat} />}
      <ul class="gallery">
        {examples
          .slice(0, showsAll ? undefined : SHOWN_AT_FIRST)
          .map(({ path, label, predicted, confidence, thumbnail, heatMap }) => (
            <li class="card">
              {pictured > 0 && (
                <div class="picture">
                  {thumbnail ? (
                    <HeatedImage src={thumbnail} alt={path} heatMap={showsHeat ? heatMap : undefined} />
                  ) : (
                    "No image"
                  )}
                </div>
              )}
              <p>
                <small>Labelled</small> <b>{label}</b>
              </p>
              <p>
                <small>{props.caption(confidence)}</small> <b class="wrong">{predicted}</b>
              </p>
              <small class="path">{path.split(/(?<=\/)/).flatMap((part) => [part, <wbr />])}</small>
            </li>
          ))}
      </ul>
      {examples.length > SHOWN_AT_FIRST && (
        <button class="more" onClick={() => setShowsAll(!showsAll)}>
          {showsAll ? "Show fewer" : `Show ${whole(examples.length - SHOWN_AT_FIRST)} more`}
        </button>
      )}
    </>
  );
}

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
