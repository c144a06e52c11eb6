import { PIXELS } from "../../../backbones/backbone.js";
import { type Split, SPLITS } from "../../../data/dataset.js";
import { ImageReader } from "../../../data/layouts/image-reader.js";
import { evenSample } from "../../../data/sample.js";
import { Session } from "../../../engine/graph/session.js";
import { addThumbnails } from "../../../pages/thumbnails.js";
import { decoderFor } from "../../../runs/featurizing/embed-job.js";
import { decodingOf, type HeatMap } from "../../../runs/model/heat-map.js";
import { linesBySplit } from "../../../runs/results.js";
import type { ReportedRun } from "../../../runs/task.js";
import type { Alarm } from "../options.js";
import { heatMapOf, wholeDetector } from "../predict.js";
import type { AnomalyScores } from "../scorer.js";

const MOST_SHOWN = 12;
const BINS = 30;
// Large images must not hold up the end of a run.
const TIME_LIMIT_MS = 10_000;

interface Scored {
  path: string;
  label: string;
  score: number;
  thumbnail?: string | undefined;
  heatMap?: HeatMap | undefined;
}

export interface AnomalySections {
  split: Split;
  threshold: number;
  perClass: AnomalyScores["perClass"];
  /** How many good and defective images score near `x`. */
  bins: { x: number; good: number; defective: number }[];
  galleries: Record<"missed" | "falseAlarms" | "caught" | "oddest", { first: Scored[]; count: number }>;
}

export async function report(folder: string, { metrics, data, model }: ReportedRun<Alarm, AnomalyScores>) {
  const split = SPLITS.findLast((name) => metrics.splits[name])!;
  const lines = await linesBySplit(folder, [split, "train"]);
  const rowsOf = (name: Split) =>
    lines
      .get(name)!
      .flatMap(([path = "", , label = "", defective, score, flagged]) =>
        score
          ? { path, label, score: Number(score), isDefective: defective === "true", isFlagged: flagged === "true" }
          : [],
      )
      .sort((a, b) => b.score - a.score);
  const rows = rowsOf(split);
  const gallery = (all: Scored[], first = all.slice(0, MOST_SHOWN)) => ({ first, count: all.length });
  const caught = rows.filter((row) => row.isDefective && row.isFlagged);
  const galleries = {
    missed: gallery(rows.filter((row) => row.isDefective && !row.isFlagged).reverse()),
    falseAlarms: gallery(split === "train" ? [] : rows.filter((row) => !row.isDefective && row.isFlagged)),
    caught: gallery(caught, evenSample(caught, MOST_SHOWN)),
    oddest: gallery(rowsOf("train")),
  };
  await addThumbnails(
    Object.values(galleries).map(({ first }) => first),
    data.root,
    model.whiteLevel,
  );
  // The training images are in the bank, so their maps would be blank.
  await addMaps(
    [galleries.missed, galleries.falseAlarms, galleries.caught].flatMap(({ first }) => first),
    model,
    data.root!,
  );

  const { threshold } = model.details;
  const width = (Math.max(threshold, rows[0]!.score) - Math.min(threshold, rows.at(-1)!.score)) / BINS || 0.01;
  const binOf = (score: number) => Math.floor((score - threshold) / width);
  const [first, last] = [Math.min(-1, binOf(rows.at(-1)!.score)), Math.max(0, binOf(rows[0]!.score))];
  const bins = Array.from({ length: last - first + 1 }, (_, at) => ({
    x: threshold + (first + at + 0.5) * width,
    good: 0,
    defective: 0,
  }));
  for (const { score, isDefective } of rows) bins[binOf(score) - first]![isDefective ? "defective" : "good"]++;
  const sections: AnomalySections = { split, threshold, perClass: metrics.splits[split]!.perClass, bins, galleries };
  return { findings: [], sections };
}

async function addMaps(examples: Scored[], model: ReportedRun<Alarm>["model"], root: string): Promise<void> {
  if (examples.length === 0) return;
  const [session, reader, how] = [
    await Session.create(await wholeDetector(model)),
    new ImageReader(root),
    decodingOf(model),
  ];
  const deadline = performance.now() + TIME_LIMIT_MS;
  for (const example of examples) {
    const data =
      performance.now() < deadline &&
      (await reader
        .read(example.path)
        .then(decoderFor(how))
        .catch(() => undefined));
    const found =
      data && (await session.run({ [PIXELS]: { type: "uint8", shape: [1, how.height, how.width, 3], data } }));
    if (found) example.heatMap = heatMapOf(found.map!, model.details.threshold);
  }
  await Promise.all([reader.close(), session.release()]);
}
