import type { Decision, Rates } from "../../../statistics/decision.js";
import { decisionTitle, ratesInWords } from "../../score-wording.js";

/** Recall, precision and false alarms, each with its interval and its counts. */
export function RateTiles({ rates }: { rates: Rates }) {
  return (
    <dl class="tiles rates">
      {ratesInWords(rates).map(({ name, value, interval, counts }) => (
        <div>
          <dt>{name}</dt>
          <dd>
            {value}
            <small class="muted">95% interval: {interval}</small>
            <small class="muted">{counts}</small>
          </dd>
        </div>
      ))}
    </dl>
  );
}

export function DecisionCard({ decision, of }: { decision: Decision; of: string }) {
  return (
    <div class="card decision" role="group" aria-label={`The decision: ${of}`}>
      <h2>
        {decisionTitle(decision)} <span class="muted">{of}</span>
      </h2>
      <RateTiles rates={decision} />
    </div>
  );
}
