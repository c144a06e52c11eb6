import { percent } from "../../../figures.js";
import { Meter } from "../parts/layout.js";
import type { Answer } from "./ask.js";

const MOST_BARS = 8;

export function Verdict({ answer }: { answer: Answer | undefined }) {
  if (!answer) return <p class="muted">Looking…</p>;
  if (answer.error)
    return (
      <p class="problem" role="alert">
        {answer.error}
      </p>
    );
  const { label, labels, top, shares = [], unfamiliar } = answer;
  const bars = top?.map(({ label, confidence }) => ({ label, share: confidence })) ?? shares;
  return (
    <div class={unfamiliar ? "verdict doubted" : "verdict"}>
      <h3>{label ?? (labels ? labels.join(", ") || "No label" : "Shares of the image")}</h3>
      {unfamiliar && (
        <p class="unfamiliar">
          <b>Unfamiliar.</b> This is unlike the training images, so it may be none of these.
        </p>
      )}
      <ol aria-label="Labels">
        {bars.slice(0, MOST_BARS).map(({ label, share }) => (
          <li>
            <bdi>{label}</bdi>
            <Meter share={share}>{percent(share)}</Meter>
          </li>
        ))}
      </ol>
    </div>
  );
}
