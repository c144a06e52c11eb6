import { percent, whole } from "../../../figures.js";
import { thresholdInWords } from "../../score-wording.js";
import { Meter } from "../parts/layout.js";
import type { Answer } from "./ask.js";

/** It stands above the photo, so that a phone shows it without scrolling. */
export function Verdict({ answer }: { answer: Answer | undefined }) {
  if (!answer) return <p class="muted">Looking…</p>;
  if (answer.error)
    return (
      <p class="problem" role="alert">
        {answer.error}
      </p>
    );
  if (answer.shown)
    return (
      <div class="verdict">
        <h2 class={answer.shown.isAlarm ? "problem" : ""}>{answer.shown.title}</h2>
        {answer.shown.lines.map((line) => (
          <p class="small">{line}</p>
        ))}
      </div>
    );
  const { label, labels, unfamiliar, flagged, positive } = answer;
  const given = label ?? (labels ? labels.join(", ") || "No label" : "Classes in the image");
  return (
    <div class={unfamiliar ? "verdict doubted" : "verdict"}>
      <h2 class={flagged ? "problem" : ""}>
        {positive && !labels ? `${flagged ? "Flagged" : "Not flagged"} as ${positive.label}` : given}
      </h2>
      {positive && (
        <p class="small">
          <bdi>{positive.label}</bdi> has {percent(positive.confidence)}, and is flagged from{" "}
          {thresholdInWords(positive.threshold)}.
        </p>
      )}
      {unfamiliar && (
        <p class="unfamiliar">
          <b>Unfamiliar.</b> This is unlike the training images, so it may be none of these.
        </p>
      )}
    </div>
  );
}

/** The labels' probabilities, or the legend of a mask. */
export function Bars({
  answer,
  classes = 0,
  showsHeat,
}: {
  answer: Answer;
  classes: number | undefined;
  showsHeat: boolean;
}) {
  const { top, shares = [], labels, positive, heatMap, unfamiliar } = answer;
  const bars: { label: string; share: number; threshold?: number | undefined; colour?: string }[] =
    top?.map(({ label, confidence, threshold }) => ({
      label,
      share: confidence,
      threshold: label === positive?.label ? positive.threshold : threshold,
    })) ?? shares;
  if (bars.length === 0) return null;
  const notes = [
    showsHeat && heatMap && `The heat map is that of ${top![0]!.label}.`,
    labels && "✓ marks the labels that reach their threshold, the line on each bar.",
    top && classes > top.length && `These are ${top.length} of ${whole(classes)} labels.`,
  ];
  return (
    <div class={unfamiliar ? "bars doubted" : "bars"}>
      <ol aria-label={top ? "Labels" : "Legend"}>
        {bars.map(({ label, share, threshold, colour }) => (
          <li class={labels?.includes(label) ? "given" : ""}>
            <span class="swatched">
              {colour && <i style={{ background: colour }} />} {labels?.includes(label) && "✓ "}
              <bdi>{label}</bdi>
            </span>
            <Meter share={share} threshold={threshold}>
              {percent(share)}
            </Meter>
          </li>
        ))}
      </ol>
      <p class="muted small">{notes.filter(Boolean).join(" ")}</p>
    </div>
  );
}
