// A row of stand-ins for missing values, such as -9999, swamps the scaling of every feature or throws a step far off.
import { FEATURES } from "../backbones/backbone.js";
import { evenSample } from "../data/sample.js";
import type { StoredExample } from "../data/store/manifest.js";
import { Store } from "../data/store/store.js";
import type { Monitor } from "../events.js";
import { BlobReader } from "../executors/blob.js";
import { bytesOf } from "../io/bytes.js";
import { groupBy } from "../io/group-by.js";
import { counted, someOf } from "../wording.js";

const SAMPLE_ROWS = 201;
/** How many times further from the centre than a usual row: in all, or in most features, each on its own scale. */
const EXTREME = { row: 30, feature: 100 };
/** What is usual is what this share of the rows stay within. */
const WITHIN = 0.75;
/** More rows than this share are what the data is like, and scores without them would mislead. */
const MOST_LEFT_OUT = 0.05;

const quantile = (values: Float64Array, share: number) => values.sort()[Math.floor(share * values.length)] ?? 0;

/** The store without such rows. A backbone gives none, so only imports are read. */
export function withoutExtremeRows(store: Store, monitor: Monitor): Store {
  const { manifest, contents, examples } = store;
  if (manifest.backbone || !manifest.columns[FEATURES]) return store;
  const isFar = farRows(store);
  // Where most of a class lies far out, that is what the class is like.
  const extreme = new Set(
    [...groupBy(examples, ({ label }) => label).values()].flatMap((own) => {
      const far = own.filter((example) => isFar.has(example) && example.split !== "test");
      return 2 * far.length < own.length ? far : [];
    }),
  );
  if (extreme.size === 0) return store;
  const isRare = extreme.size <= Math.max(1, MOST_LEFT_OUT * examples.length);
  const found = `${counted(extreme.size, "row")} with values far beyond all others, such as a stand-in for a missing value would be: ${someOf([...extreme], 5, ({ path }) => path)}.`;
  const message = isRare
    ? `Left out ${found} No score covers them. Correct or remove them, and import again.`
    : `Kept ${found} If those values are no measurements, correct them and import again.`;
  monitor.emit({ type: "notice", code: "extreme-rows", message });
  if (!isRare) return store;
  const rest = examples.filter((example) => !extreme.has(example));
  return new Store(store.folder, manifest, contents, rest);
}

function farRows(store: Store): Set<StoredExample> {
  const { examples } = store;
  const [reader, row] = [new BlobReader(), new Float32Array(store.manifest.columns[FEATURES]!.shape[0]!)];
  function* rowsOf(some: readonly StoredExample[]) {
    const blob = {
      pieces: store.pieces(
        FEATURES,
        some.map((example) => example.row),
      ),
      reused: false,
    };
    for (let at = 0; at < some.length; at++) yield (reader.readInto(blob, at * row.byteLength, bytesOf(row)), row);
  }
  try {
    const inKeyOrder = examples.toSorted((a, b) => (a.key < b.key ? -1 : 1));
    const sample = Array.from(rowsOf(evenSample(inKeyOrder, SAMPLE_ROWS)), (values) => values.slice());
    const centre = row.map((_, at) =>
      quantile(
        Float64Array.from(sample, (values) => values[at]!),
        0.5,
      ),
    );
    const scales = Float64Array.from(centre, (middle, at) =>
      quantile(
        Float64Array.from(sample, (values) => Math.abs(values[at]! - middle)),
        WITHIN,
      ),
    );
    const measure = (values: Float32Array) => {
      let [squares, far] = [0, 0];
      for (let at = 0; at < values.length; at++) {
        const deviation = Math.abs(values[at]! - centre[at]!);
        squares += deviation * deviation;
        if (deviation > EXTREME.feature * scales[at]! && scales[at]! > 0) far++;
      }
      return { distance: Math.sqrt(squares), isMostlyFar: 2 * far > values.length };
    };
    const limit =
      EXTREME.row *
        quantile(
          Float64Array.from(sample, (values) => measure(values).distance),
          WITHIN,
        ) || Infinity;
    const measured = Array.from(rowsOf(examples), measure);
    return new Set(examples.filter((_, at) => measured[at]!.distance > limit || measured[at]!.isMostlyFar));
  } finally {
    reader.close();
  }
}
