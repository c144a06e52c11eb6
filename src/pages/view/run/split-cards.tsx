import type { ComponentChildren } from "preact";
import { heading, score } from "../../../figures.js";
import { counted } from "../../../wording.js";
import type { Headline } from "../../headlines.js";
import { trivialInWords } from "../../score-wording.js";
import { Facts } from "../parts/layout.js";
import { DecisionCard } from "./decision.js";
import { Terms } from "./terms.js";

/** The decision, if the model has one, and each split's leading figure, large, above its other figures. The `children` follow what leads. */
export function SplitCards({ headlines, children }: { headlines: Headline[]; children?: ComponentChildren }) {
  const [{ decision, split: judged, figures }] = headlines as [Headline];
  const isTopFiveSure = headlines.every((one) =>
    one.figures.some(({ name, value }) => name === "top-5" && value === 1),
  );
  return (
    <>
      {decision && <DecisionCard decision={decision} of={`${judged} split`} />}
      {decision && children}
      <div class={decision ? "splits lesser" : "splits"}>
        {headlines.map(({ split, examples, figures: [lead, ...others], interval, trivial }) => (
          <div class="card" role="group" aria-label={`${split} scores`}>
            <h2>
              {heading(split)} <span class="muted">{counted(examples, "example")}</span>
            </h2>
            {lead && (
              <>
                <p class="lead">
                  <b>{score(lead.name, lead.value)}</b>{" "}
                  {heading(lead.name).replace(/^[A-Z](?=[a-z])/, (first) => first.toLowerCase())}
                </p>
                {interval && (
                  <p class="muted small">95% interval: {interval.map((end) => score(lead.name, end)).join(" to ")}</p>
                )}
              </>
            )}
            {trivial && <p class="muted small trivial">{trivialInWords(trivial)}.</p>}
            <Facts
              look="strip"
              items={others
                .filter(({ name }) => name !== "top-5" || !isTopFiveSure)
                .map(({ name, value }) => [heading(name), score(name, value)])}
            />
          </div>
        ))}
        {!decision && children}
      </div>
      <Terms
        names={[...(decision ? ["recall", "precision", "false-alarm rate"] : []), ...figures.map(({ name }) => name)]}
      />
    </>
  );
}
