import { percent } from "../../../figures.js";
import { classIntervals } from "../../../statistics/decision.js";
import type { Column } from "./data-table.js";
import { percentMeter } from "./layout.js";

type Entry = Record<"f1" | "precision" | "recall" | "examples" | "predicted", number> & { auc?: number | null };

/** A rate of nothing is left blank, so that a class that is absent from a split does not pass for its weakest. */
export function rateColumns<Row extends Entry>(rows: Row[]): Column<Row>[] {
  const withInterval = (title: string, rate: "precision" | "recall"): Column<Row> => ({
    title,
    value: (entry) => classIntervals(entry)[rate] && entry[rate],
    format: percentMeter,
    below: (entry) => classIntervals(entry)[rate]?.map(percent).join(" to "),
  });
  return [
    {
      title: "F1",
      value: ({ f1, examples, predicted }) => (examples + predicted > 0 ? f1 : null),
      format: percentMeter,
    },
    withInterval("Precision", "precision"),
    withInterval("Recall", "recall"),
    ...(rows.some(({ auc }) => auc)
      ? [{ title: "AUC", value: ({ auc }: Row) => auc, format: (auc: number) => auc.toFixed(3) }]
      : []),
    { title: "Examples", value: ({ examples }) => examples },
    { title: "Predicted", value: ({ predicted }) => predicted },
  ];
}
