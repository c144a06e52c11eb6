import { useMemo, useState } from "preact/hooks";
import { percent, whole } from "../../../figures.js";
import type { Cells } from "../../../io/sparse-matrix.js";
import { DataTable } from "./data-table.js";
import { type HeatCell, HeatMap } from "./heat-map.js";
import { Card, Columns } from "./layout.js";

const MOST_LABELLED = 14;
const IN_CLOSE_UP = 12;
const MOST_PAIRS = 50;
const WRITTEN_DOWNWARDS = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{Extended_Pictographic}]/u;

interface Props {
  classes: string[];
  cells: Cells;
}

interface Matrix extends Props {
  totals: number[];
  /** The cells off the diagonal, largest first. */
  errors: Cells;
  countAt(row: number, column: number): number;
  describe: (row: number, column: number) => string;
}

function useMatrix({ classes, cells }: Props): Matrix {
  return useMemo(() => {
    const totals = classes.map(() => 0);
    for (const [row, , count] of cells) totals[row]! += count;
    const counts = new Map(cells.map(([row, column, count]) => [row * classes.length + column, count]));
    const countAt = (row: number, column: number) => counts.get(row * classes.length + column) ?? 0;
    const errors = cells.filter(([row, column]) => row !== column).sort((a, b) => b[2] - a[2]);
    const describe = (row: number, column: number) =>
      `${classes[row]} predicted as ${classes[column]}: ${whole(countAt(row, column))} of ${whole(totals[row]!)}`;
    return { classes, cells, totals, errors, countAt, describe };
  }, [classes, cells]);
}

/** A few classes get a table. Many get a map of them all, beside a table of the part that the reader picks. */
export function ConfusionMatrix(props: Props) {
  const matrix = useMatrix(props);
  const { classes, cells, totals } = matrix;
  const [picked, setPicked] = useState<number[]>([]);
  const heat = useMemo(
    () =>
      cells.map(([row, column, count]): HeatCell => {
        const share = count / totals[row]!;
        const strength = row === column ? 0.15 + 0.85 * share : Math.min(1, 0.2 + 1.4 * Math.sqrt(share));
        return { row, column, colour: row === column ? "series-0" : "series-1", strength };
      }),
    [cells, totals],
  );
  if (classes.length <= MOST_LABELLED) {
    return (
      <Card
        title="Confusion matrix"
        note="Blue is right and orange is wrong. A stronger colour is a larger share of the row."
      >
        <MatrixTable matrix={matrix} shown={classes.map((_, index) => index)} />
      </Card>
    );
  }
  return (
    <div class="whole-row">
      <Columns>
        <Card title={`All ${whole(classes.length)} classes`}>
          <HeatMap
            label="Confusion matrix"
            rows={classes.length}
            columns={classes.length}
            cells={heat}
            describe={matrix.describe}
            hint="True classes run down and predicted ones across. Blue is right and orange is wrong. Choose a cell for its close-up."
            onPick={(row, column) => setPicked([row, column])}
          />
        </Card>
        <Card title="Close-up" note={`At most ${IN_CLOSE_UP} classes are shown.`}>
          <select
            aria-label="Classes in the close-up"
            value={String(picked[0] ?? "")}
            onChange={({ currentTarget: { value } }) => setPicked(value ? [Number(value)] : [])}
          >
            <option value="">The most confused classes</option>
            {classes.map((label, index) => (
              <option value={String(index)}>Around {label}</option>
            ))}
          </select>
          <MatrixTable matrix={matrix} shown={closeUp(matrix, picked)} />
        </Card>
      </Columns>
    </div>
  );
}

/** The picked classes and those that they are confused with; without any, the classes of the commonest errors. */
function closeUp({ errors, classes }: Matrix, picked: number[]): number[] {
  const [centre] = picked;
  const related = errors.filter(([row, column]) => centre === undefined || row === centre || column === centre);
  const shown = new Set([...picked, ...related.flatMap(([row, column]) => [row, column])]);
  return [...(shown.size > 0 ? shown : classes.keys())].slice(0, IN_CLOSE_UP);
}

function MatrixTable({ matrix, shown }: { matrix: Matrix; shown: number[] }) {
  const { classes, totals } = matrix;
  const compact = new Intl.NumberFormat("en-US", { notation: "compact" });
  const cell = (row: number, column: number) => {
    const count = matrix.countAt(row, column);
    const strength = count === 0 ? 0 : 10 + 50 * Math.sqrt(count / totals[row]!);
    const background = `color-mix(in srgb, var(--series-${row === column ? 0 : 1}) ${strength}%, var(--wash))`;
    return (
      <td style={{ background }} title={matrix.describe(row, column)}>
        {count === 0 ? "" : count < 10_000 ? count : compact.format(count)}
      </td>
    );
  };
  const name = (index: number) => (
    <span class={WRITTEN_DOWNWARDS.test(classes[index]!) ? "upright" : ""} title={classes[index]}>
      {classes[index]}
    </span>
  );
  return (
    <div class="scroller" tabIndex={0} role="group" aria-label="Confusion matrix">
      <table class={shown.length <= 4 ? "matrix few" : "matrix"}>
        <thead>
          <tr>
            <td class="corner">
              Predicted →<br />
              True ↓
            </td>
            {shown.map((column) => (
              <th scope="col">{name(column)}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {shown.map((row) => (
            <tr>
              <th scope="row">{name(row)}</th>
              {shown.map((column) => cell(row, column))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function ConfusedPairs(props: Props) {
  const { classes, errors, totals } = useMatrix(props);
  const shareOf = ([row, , count]: Cells[number]) => count / totals[row]!;
  return (
    <Card
      title="Most confused pairs"
      note={errors.length > MOST_PAIRS && `The ${MOST_PAIRS} commonest of ${whole(errors.length)}.`}
    >
      {errors.length === 0 ? (
        <p class="muted">No class was taken for another.</p>
      ) : (
        <DataTable
          label="confused pairs"
          rows={errors.slice(0, MOST_PAIRS)}
          limit={8}
          sortBy={{ title: "Count", isDescending: true }}
          columns={[
            { title: "True", value: ([row]) => classes[row] },
            { title: "Predicted", value: ([, column]) => classes[column] },
            { title: "Count", value: ([, , count]) => count },
            { title: "Of class", value: shareOf, format: percent },
          ]}
        />
      )}
    </Card>
  );
}
