import { heading, score } from "../../../figures.js";
import { counted } from "../../../wording.js";
import type { Headline } from "../../headlines.js";
import { trivialInWords } from "../../score-wording.js";
import { Facts } from "../parts/layout.js";
import { DecisionCard } from "./decision.js";
import { Terms } from "./terms.js";

/** The decision, if the model has one, and each split's leading figure, large, above its other figures. */
export function SplitCards({ headlines }: { headlines: Headline[] }) {
  const [{ decision, split: judged, figures }] = headlines as [Headline];
  return (
    <>
      {decision && <DecisionCard decision={decision} of={`${judged} split`} />}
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
            <Facts look="strip" items={others.map(({ name, value }) => [heading(name), score(name, value)])} />
          </div>
        ))}
      </div>
      <Terms
        names={[...(decision ? ["recall", "precision", "false-alarm rate"] : []), ...figures.map(({ name }) => name)]}
      />
    </>
  );
}
