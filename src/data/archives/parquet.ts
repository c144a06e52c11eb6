// Parquet as Hugging Face writes images: a column of { bytes, path }, and the classes' names in the file's metadata.
import { once } from "node:events";
import { stat } from "node:fs/promises";
import { Worker } from "node:worker_threads";
import { HeadstartError, InputError, messageOf } from "../../errors.js";
import { PACKAGE_ROOT } from "../../io/package-root.js";
import { formatOf } from "../images/image-format.js";
import { cellsOf, type Container, damaged, type Packed } from "./packed.js";
import type { Described } from "./parquet-thread.js";

/** A row group is read whole. */
const MOST_GROUP = { bytes: 2 ** 31, rows: 2_000_000 };

const PATIENCE_MS = { least: 8000, perByte: 1e-3 };

type Feature = { names?: string[]; feature?: Feature } | Feature[];

/** Each row's image under `images/`, and a second one, which is its mask, under `masks/`. */
export async function* filesOfParquet(
  { path, local, rows }: Container,
  folder: string,
  first: number,
): AsyncGenerator<Packed> {
  // Some damage sends the library into an endless loop, and only a thread can be stopped in one.
  const thread = new Worker(new URL("dist/data/archives/parquet-thread.js", PACKAGE_ROOT), {
    workerData: local,
    execArgv: [],
  });
  const reply = async <Reply>(bytes: number) => {
    const signal = AbortSignal.timeout(Math.ceil(PATIENCE_MS.least + PATIENCE_MS.perByte * bytes));
    const [message] = (await once(thread, "message", { signal }).catch((error: unknown) => {
      throw signal.aborted ? new Error("reading it does not end") : error;
    })) as [Reply];
    return message;
  };
  try {
    const { size } = await stat(local);
    const { features = "{}", groups } = await reply<Described>(size);
    const { info } = JSON.parse(features) as { info?: { features?: Record<string, Feature> } };
    let rowStart = 0;
    for (const { rows: count, bytes } of groups) {
      if (bytes > MOST_GROUP.bytes || count > MOST_GROUP.rows)
        throw new InputError(
          `${path} has a row group of over 2 GiB or 2,000,000 rows. Write it with a smaller row_group_size.`,
        );
      thread.postMessage({ rowStart, rowEnd: rowStart + count });
      const records = await reply<Record<string, unknown>[]>(size);
      if (records.length !== count) throw new Error("a row group lacks rows");
      for (const record of records) {
        const [image, mask] = Object.values(record).flatMap((value) => bytesIn(value) ?? []);
        if (!image)
          throw new InputError(
            `${path}, row ${rowStart + 1} holds no image's bytes. If the file lists paths, save it as CSV, and give that with --labels.`,
          );
        const stem = [folder, String(first + rowStart++).padStart(7, "0")].filter(Boolean).join("/");
        const name = `images/${stem}.${formatOf(image) ?? "jpg"}`;
        yield { name, content: image };
        if (mask) yield { name: `masks/${stem}.${formatOf(mask) ?? "png"}`, content: mask };
        const named = Object.entries(record).map(([key, value]) => [key, withNames(value, info?.features?.[key])]);
        rows.push({ ...cellsOf(Object.fromEntries(named) as object), file_name: name });
      }
    }
  } catch (error) {
    throw error instanceof HeadstartError ? error : damaged("Parquet", path, messageOf(error).split("\n")[0]!);
  } finally {
    await thread.on("error", () => undefined).terminate();
  }
}

function bytesIn(value: unknown): Uint8Array | undefined {
  if (value instanceof Uint8Array) return formatOf(value) && value;
  const { bytes } = Object(value) as { bytes?: unknown };
  return bytes instanceof Uint8Array ? bytes : undefined;
}

/** -1 stands for no label. */
function withNames(value: unknown, feature: Feature | undefined): unknown {
  if (Array.isArray(feature)) return withNames(value, { feature: feature[0] });
  if (Array.isArray(value)) return value.map((item) => withNames(item, feature?.feature));
  if (!feature?.names || value === null || value === undefined) return value;
  if (Number(value) >= feature.names.length) throw new Error(`it has no name for the class ${Number(value)}`);
  return feature.names[Number(value)] ?? null;
}
