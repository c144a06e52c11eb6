// Parquet as Hugging Face writes images: a column of { bytes, path }, and the classes' names in the file's metadata.
import { HeadstartError, InputError, messageOf } from "../../errors.js";
import { formatOf } from "../images/image-format.js";
import { cellsOf, type Container, damaged, type Packed } from "./packed.js";

/** A row group is read whole. */
const MOST_GROUP = { bytes: 2 ** 31, rows: 2_000_000 };

type Feature = { names?: string[]; feature?: Feature } | Feature[];

/** Each row's image under `images/`, and a second one, which is its mask, under `masks/`. */
export async function* filesOfParquet(
  { path, local, rows }: Container,
  folder: string,
  first: number,
): AsyncGenerator<Packed> {
  const { asyncBufferFromFile, compressors, parquetMetadataAsync, parquetReadObjects } =
    await import("../../libraries/parquet.js");
  try {
    const file = await asyncBufferFromFile(local);
    const metadata = await parquetMetadataAsync(file);
    const described = metadata.key_value_metadata?.find(({ key }) => key === "huggingface")?.value;
    const { info } = JSON.parse(described ?? "{}") as { info?: { features?: Record<string, Feature> } };
    let rowStart = 0;
    for (const group of metadata.row_groups) {
      const count = Number(group.num_rows);
      if (group.total_byte_size > MOST_GROUP.bytes || count > MOST_GROUP.rows)
        throw new InputError(
          `${path} has a row group of over 2 GiB or 2,000,000 rows. Write it with a smaller row_group_size.`,
        );
      const records = await parquetReadObjects({
        file,
        metadata,
        compressors,
        utf8: false,
        rowStart,
        rowEnd: rowStart + count,
      });
      if (records.length !== count) throw new Error("a row group lacks rows");
      for (const record of records as Record<string, unknown>[]) {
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
