import { useMemo, useState } from "preact/hooks";
import { decimal } from "../../../figures.js";
import { Chart, type Series } from "../../../pages/view/parts/chart.js";
import { type Column, DataTable } from "../../../pages/view/parts/data-table.js";
import { HeatMap } from "../../../pages/view/parts/heat-map.js";
import { Card, Columns, Section } from "../../../pages/view/parts/layout.js";
import type { EntityErrors } from "../scorer.js";
import { EntityGraph, linkColour } from "./graph-view.js";
import type { ForecastSections, Link } from "./sections.js";

type Props = ForecastSections & { chosen: number | undefined; onPick: (entity: number) => void };

const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

export function Forecast({ sections }: { sections: ForecastSections }) {
  const [chosen, setChosen] = useState<number | undefined>(undefined);
  const props: Props = { ...sections, chosen, onPick: (entity) => setChosen(entity === chosen ? undefined : entity) };
  const filter = (
    <select
      aria-label="Entity"
      value={chosen ?? ""}
      onChange={({ currentTarget: { value } }) => setChosen(value === "" ? undefined : Number(value))}
    >
      <option value="">All entities</option>
      {sections.entities.map((name, entity) => (
        <option value={entity}>{name}</option>
      ))}
    </select>
  );
  const drawn = chosen === undefined ? "Each entity's three strongest edges" : "What this entity attends to";
  return (
    <>
      <Section
        title="Forecasts"
        controls={filter}
        note={sections.isCut && `Only the last ${sections.periods.length} periods are drawn. predictions.csv has all.`}
      >
        <Timeline {...props} />
      </Section>
      <Section
        title="Correlations"
        controls={filter}
        note="Of the scaled values in the training part. Blue series move together, and orange ones in opposite ways."
      >
        <Columns>
          <Correlations {...props} />
          <Card title="Entity graph" note={`${drawn}. Click an entity to choose it.`}>
            <EntityGraph {...props} />
          </Card>
        </Columns>
      </Section>
      <Section
        title="Entities"
        controls={filter}
        note={`Mean squared errors of the scaled values on the ${sections.split} split, beside those of the baselines.`}
      >
        <Tables {...props} />
      </Section>
    </>
  );
}

function Timeline({ entities, periods, values, chosen }: Props) {
  const shown = chosen === undefined ? values : [values[chosen]!];
  const pointsOf = (part: 0 | 1, isWanted: (split: string) => boolean) =>
    periods.flatMap(({ split }, x) => {
      const known = shown.flatMap((series) => series[x]?.[part] ?? []);
      return isWanted(split) ? [{ x, y: known.length > 0 ? known.reduce((sum, value) => sum + value) : null }] : [];
    });
  const series: Series[] = [
    { name: "Actual", colour: "text", points: pointsOf(0, () => true) },
    {
      name: "Fitted in training",
      look: "dashed",
      colour: "series-0",
      points: pointsOf(1, (split) => split === "train"),
    },
    { name: "Forecast", colour: "series-1", points: pointsOf(1, (split) => split !== "train") },
  ];
  return (
    <Card
      title={chosen === undefined ? "Sum of all entities" : entities[chosen]}
      note="In the original units. Each forecast is one step ahead, from the four values before it."
    >
      <Chart
        label="Actual values against forecasts"
        series={series}
        x={{ format: (x) => periods[x]?.name ?? "", min: 0, max: periods.length - 1, isWhole: true }}
        y={{ format: (value) => compact.format(value) }}
      />
    </Card>
  );
}

function Correlations({ entities, pairs, edges, chosen, onPick }: Props) {
  const { weights, cells } = useMemo(() => {
    const mirrored = (pairs ?? edges).flatMap((link): Link[] => [link, [link[1], link[0], link[2]]]);
    const links = [...mirrored, ...entities.map((_, entity): Link => [entity, entity, 1])];
    const byPlace = new Map(links.map((link) => [`${link[0]} ${link[1]}`, link]));
    const drawn = Array.from(byPlace.values(), ([row, column, weight]) => {
      const isFaded = chosen !== undefined && row !== chosen && column !== chosen;
      return { row, column, colour: linkColour(weight), strength: Math.abs(weight) * (isFaded ? 0.15 : 1) } as const;
    });
    return { weights: byPlace, cells: drawn };
  }, [entities, pairs, edges, chosen]);
  return (
    <Card title="Heat map" note={!pairs && "Only the pairs that are edges of the graph are shown."}>
      <HeatMap
        label="Correlations between entities"
        rows={entities.length}
        columns={entities.length}
        cells={cells}
        describe={(row, column) =>
          `${entities[row]} and ${entities[column]}: ${weights.get(`${row} ${column}`)?.[2] ?? "no edge"}`
        }
        hint="Point at a cell to read it. Click a row to choose its entity."
        onPick={onPick}
      />
    </Card>
  );
}

function Tables({ entities, errors, periods, values, chosen, onPick }: Props) {
  const error = (title: string, name: "mse" | "lastValue" | "leastSquares"): Column<EntityErrors> => ({
    title,
    value: (row) => (row.periods > 0 ? row[name] : null),
    format: decimal,
  });
  const columns: Column<EntityErrors>[] = [
    {
      title: "Entity",
      value: ({ entity }) => entity,
      show: ({ entity }) => <button onClick={() => onPick(entities.indexOf(entity))}>{entity}</button>,
    },
    error("MSE", "mse"),
    error("Last value", "lastValue"),
    error("Least squares", "leastSquares"),
    { title: "Periods", value: (row) => row.periods },
  ];
  const history = periods.flatMap((period, at) => {
    const pair = chosen === undefined ? null : values[chosen]![at];
    return pair ? [{ ...period, pair }] : [];
  });
  const amount = (title: string, part: 0 | 1): Column<(typeof history)[number]> => ({
    title,
    value: ({ pair }) => pair[part],
    format: decimal,
  });
  return (
    <>
      <Card>
        <DataTable
          label="entities"
          rows={chosen === undefined ? errors : [errors[chosen]!]}
          columns={columns}
          sortBy={{ title: "MSE", isDescending: true }}
        />
      </Card>
      {chosen !== undefined && (
        <Card>
          <DataTable
            label="periods"
            rows={history}
            columns={[
              { title: "Period", value: ({ name }) => name },
              { title: "Split", value: ({ split }) => split },
              amount("Actual", 0),
              amount("Forecast", 1),
            ]}
            sortBy={{ title: "Period", isDescending: true }}
          />
        </Card>
      )}
    </>
  );
}
