import { useState } from "preact/hooks";
import { decimal, heading, isShare, percent, whole } from "../../../figures.js";
import type { Curves, RoundPoint, ValidationPoint } from "../../../runs/history/curves.js";
import { type Axis, Chart, type Series } from "../parts/chart.js";
import { Card, Choice, Columns } from "../parts/layout.js";

/** A share's axis follows its values, but stops at 100%. */
export function scoreAxis(name: string, validations: ValidationPoint[]): Axis {
  if (!isShare(name)) return {};
  return { format: percent, ...(validations.some(({ scores }) => (scores[name] ?? 0) > 0.95) && { max: 1 }) };
}

export const scorePoints = (validations: ValidationPoint[], name: string) =>
  validations.map(({ epoch, scores }) => ({ x: epoch, y: scores[name] ?? null }));

/** The scores that validations carry beside the loss. */
export function scoreNames(validations: ValidationPoint[]): string[] {
  return [...new Set(validations.flatMap(({ scores }) => Object.keys(scores)))].filter((name) => name !== "loss");
}

/** Loss, validation scores and divergence by epoch. A live chart is given `epochs`, and leaves room for them. */
export function TrainingCurves({ curves, epochs }: { curves: Curves; epochs?: number | undefined }) {
  const { rounds, validations } = curves;
  const [chosen, setChosen] = useState<string | undefined>(undefined);
  const [scale, setScale] = useState<"linear" | "log">("linear");
  const last = rounds.at(-1);
  if (!last) return <p class="muted">The event log holds no round of training.</p>;

  const x = { title: "Epoch", min: 0, max: epochs ?? last.epoch };
  const names = scoreNames(validations);
  const name = chosen ?? names[0];
  const best = validations.filter((point) => point.best).slice(-1);
  const along = (value: (point: RoundPoint) => number | undefined) =>
    rounds.map((point) => ({ x: point.epoch, y: value(point) ?? null }));
  const syncPoints = rounds.filter(({ syncs }) => syncs > 0).map(({ epoch }) => ({ x: epoch, y: 0 }));
  const syncs: Series = { name: "Sync", look: "ticks", colour: "muted", points: syncPoints };
  const validated = (score: string): Series[] => [
    { name: "Validation", colour: "series-1", points: scorePoints(validations, score) },
    { name: "Kept model", look: "rings", colour: "series-1", points: scorePoints(best, score) },
  ];
  const replicas = (last.losses.length > 1 ? last.losses : []).map((_, replica): Series => ({
    name: `Replica ${replica + 1}`,
    look: "faint",
    colour: "series-0",
    points: along(({ losses }) => losses[replica]),
  }));
  const notes = [
    replicas.length > 0 && `Each faint line is one replica${replicas.length >= 64 ? ", of the first 64" : ""}.`,
    rounds[0]!.rounds > 1 && `A point is the mean of ${whole(rounds[0]!.rounds)} rounds.`,
  ];
  return (
    <Columns>
      <Card
        title="Loss"
        note={notes.filter(Boolean).join(" ")}
        controls={<Choice label="Scale of the loss" values={["linear", "log"]} value={scale} onChange={setScale} />}
      >
        <Chart
          label={`Loss by epoch. The training loss is ${decimal(last.loss)} at the end.`}
          series={[{ name: "Training", points: along(({ loss }) => loss) }, ...validated("loss"), syncs, ...replicas]}
          x={x}
          y={scale === "log" ? { isLog: true } : { min: 0 }}
        />
      </Card>
      {name !== undefined && (
        <Card
          title="Validation"
          controls={<Choice label="Validation score" values={names} value={name} onChange={setChosen} />}
        >
          <Chart
            label={`Validation ${heading(name)} by epoch`}
            series={[...validated(name), syncs]}
            x={x}
            y={scoreAxis(name, validations)}
          />
        </Card>
      )}
      {rounds.some(({ divergence }) => divergence !== undefined) && (
        <Card
          title="Divergence"
          note="The furthest replica's distance from the global model. Above the threshold, they sync."
        >
          <Chart
            label="Divergence against the threshold, by epoch"
            series={[
              { name: "Divergence", colour: "series-2", points: along(({ divergence }) => divergence) },
              { name: "Threshold", look: "dashed", colour: "text", points: along(({ threshold }) => threshold) },
              syncs,
            ]}
            x={x}
            y={{ min: 0 }}
          />
        </Card>
      )}
    </Columns>
  );
}
