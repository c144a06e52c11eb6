import { useState } from "preact/hooks";
import { percent } from "../../../figures.js";
import { countsAt, ratesOf } from "../../../statistics/decision.js";
import { MOST_CURVES } from "../../../statistics/ranking.js";
import type { Curve } from "../../../training/problem.js";
import { limitInWords } from "../../score-wording.js";
import { Chart } from "../parts/chart.js";
import { Card, Choice, Columns, Section } from "../parts/layout.js";
import { RateTiles } from "./decision.js";

/** Each class's precision-recall curve, with a threshold to drag. */
export function Thresholds({ curves }: { curves: Record<string, Curve[]> }) {
  const splits = ["test", "validation", "train"].filter((split) => curves[split]);
  const [split, setSplit] = useState(splits[0]);
  const [label, setLabel] = useState<string>();
  if (!split) return null;
  const own = curves[split]!;
  const curve = own.find((one) => one.label === label) ?? own[0]!;
  const controls = (
    <div class="toolbar">
      <select
        aria-label="Class of the curve"
        value={curve.label}
        onChange={({ currentTarget }) => setLabel(currentTarget.value)}
      >
        {own.map((one) => (
          <option value={one.label}>{one.label}</option>
        ))}
      </select>
      <Choice label="Split of the curve" values={splits} value={split} onChange={setSplit} />
    </div>
  );
  const note = `Drag the threshold to see what catching more would cost. One that you pick here has seen these examples, so set the real one with a flag such as --target-recall.${own.length >= MOST_CURVES ? ` Only the ${own.length} weakest classes have a curve.` : ""}`;
  return (
    <Section title="Thresholds" controls={controls} note={note}>
      <Tradeoff key={`${split} ${curve.label}`} curve={curve} />
    </Section>
  );
}

function Tradeoff({ curve }: { curve: Curve }) {
  const { label, thresholds, flagged, caught, positives, auc, averagePrecision, threshold: own } = curve;
  const points = caught.map((count, at) => ({ x: count / positives, y: count / flagged[at]! }));
  const start = Math.max(
    0,
    thresholds.findLastIndex((least) => least >= (own ?? 0.5)),
  );
  const [moved, setMoved] = useState<number>();
  const at = moved ?? start;
  const threshold = moved === undefined ? (own ?? 0.5) : thresholds[at]!;
  const nearest = ({ x, y }: { x: number; y: number }) => {
    const distances = points.map((point) => Math.hypot(point.x - x, point.y - y));
    setMoved(distances.indexOf(Math.min(...distances)));
  };
  return (
    <Columns>
      <Card
        title="Precision against recall"
        note={`Average precision ${percent(averagePrecision)}${auc === null ? "" : `, AUC ${auc.toFixed(3)}`}.`}
      >
        <Chart
          label={`Precision against recall for ${label}`}
          series={[
            { name: label, points },
            { name: "This threshold", look: "dots", colour: "series-1", points: [points[at]!] },
            { name: "The model's", look: "rings", colour: "text", points: own === undefined ? [] : [points[start]!] },
          ]}
          x={{ title: "Recall", format: percent, min: 0, max: 1 }}
          y={{ title: "Precision", format: percent, min: 0, max: 1 }}
          onDrag={nearest}
        />
      </Card>
      <Card title={`Flagging ${label} from ${limitInWords(threshold, curve.isByScore)}`}>
        <input
          type="range"
          aria-label="Threshold"
          aria-valuetext={limitInWords(threshold, curve.isByScore)}
          min={0}
          max={points.length - 1}
          value={at}
          onInput={({ currentTarget }) => setMoved(Number(currentTarget.value))}
        />
        <p class="ends muted small">
          <span>Fewer false alarms</span> <span>Catch more</span>
        </p>
        <RateTiles rates={ratesOf(countsAt(curve, threshold))} />
      </Card>
    </Columns>
  );
}
