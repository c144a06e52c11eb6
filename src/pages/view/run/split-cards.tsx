import { heading, score } from "../../../figures.js";
import type { TaskReport } from "../../../runs/task.js";
import { counted } from "../../../wording.js";
import type { Headline } from "../../headlines.js";
import { Facts } from "../parts/layout.js";

/** Each split's leading figure, large, above its other figures. */
export function SplitCards({ headlines, intervals }: { headlines: Headline[]; intervals?: TaskReport["intervals"] }) {
  return (
    <div class="splits">
      {headlines.map(({ split, examples, figures: [lead, ...others] }) => (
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
              {intervals?.[split] && (
                <p class="muted small">
                  95% interval: {intervals[split].map((end) => score(lead.name, end)).join(" to ")}
                </p>
              )}
            </>
          )}
          <Facts look="strip" items={others.map(({ name, value }) => [heading(name), score(name, value)])} />
        </div>
      ))}
    </div>
  );
}
