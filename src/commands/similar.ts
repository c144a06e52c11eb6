import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import * as z from "zod";
import { FEATURES } from "../backbones/backbone.js";
import { begin, type Options } from "../command.js";
import { ImageReader } from "../data/layouts/image-reader.js";
import { strictOption } from "../data/options.js";
import { backboneFile, fingerprintOf, type Manifest, readManifest } from "../data/store/manifest.js";
import { embeddingsIn, examplesByRow, nearestExamples } from "../data/store/search.js";
import { floatTensor } from "../engine/graph/tensor.js";
import { rowOf } from "../engine/model.js";
import { InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { threadOptions } from "../executors/options.js";
import { localThreads } from "../executors/workers.js";
import { floatsOf } from "../io/bytes.js";
import { markAsRead } from "../io/folder-lock.js";
import type { Parsed } from "../options.js";
import { pageOptions, reservePage } from "../pages/page-output.js";
import { similarPage } from "../pages/similar-page.js";
import { rowsOfListed } from "../runs/model/predict-images.js";
import { readRunRecord, RUN_FILES } from "../runs/records.js";

export const SIMILAR_OPTIONS = {
  top: z.int().min(1).max(1000).default(5).describe("how many stored images to list for each"),
  ...pageOptions,
  ...strictOption,
  ...threadOptions,
};

export type SimilarOptions = Options<typeof SIMILAR_OPTIONS>;

export interface Similar {
  path: string;
  /** The nearest first, with the paths that the store has. A similarity is the cosine of two embeddings. */
  similar: { path: string; similarity: number; label?: string }[];
}

type Query = { path: string; values: Float32Array };
type Opened = { folder: string; manifest: Manifest };

/**
 * Lists the stored images that are most like each of some images. A store of embeddings may take the place of those.
 *
 * @example
 * ```ts
 * for (const { path, similar: nearest } of await similar("features", ["new.jpg"])) console.log(path, nearest[0].path);
 * ```
 */
export async function similar(
  storeOrRun: string,
  images: string | readonly string[],
  values: SimilarOptions = {},
): Promise<Similar[]> {
  const inputs = [images].flat();
  const { options, monitor } = begin("similar", SIMILAR_OPTIONS, values, [storeOrRun, ...inputs]);
  if (inputs.length === 0) throw new InputError("Name the files or folders to find similar images for.");
  const [writePage, store] = [await reservePage(options), await storeOf(storeOrRun)];
  const release = await markAsRead(store.folder);
  try {
    const other = inputs.length === 1 ? await readManifest(inputs[0]!).catch(() => undefined) : undefined;
    const queries = other
      ? await storedQueries({ folder: inputs[0]!, manifest: other }, store)
      : await embeddedQueries(inputs, store, options, monitor);
    const matrix = floatTensor(new Float32Array(queries.length * queries[0]!.values.length), [
      queries.length,
      queries[0]!.values.length,
    ]);
    queries.forEach((query, at) => rowOf(matrix, at).set(query.values));
    const found = await nearestExamples(store.folder, store.manifest, matrix, options.top, monitor);
    const results = queries.map(({ path }, at) => ({
      path,
      similar: found[at]!.map(({ example: { path, label, labels = [label] }, similarity }) => ({
        ...{ path, similarity: Number(similarity.toFixed(6)) },
        ...(labels.join() && { label: labels.join(", ") }),
      })),
    }));
    await writePage?.(await similarPage(results, other ? other.contents!.root : process.cwd(), store.manifest));
    return results;
  } finally {
    await release();
  }
}

async function storeOf(given: string): Promise<Opened> {
  const record = await readRunRecord(given).catch(() => undefined);
  for (const folder of [
    given,
    join(given, RUN_FILES.features),
    ...(record && "data" in record ? [record.data.store] : []),
  ]) {
    const manifest = await readManifest(folder);
    if (!manifest) continue;
    if (!manifest.contents)
      throw new InputError(`The store ${folder} is unfinished. Run the command that made it again.`);
    if (manifest.columns[FEATURES]) return { folder, manifest };
    throw new InputError(
      `${folder} holds no embeddings of whole images. Make a store of them with "headstart featurize <images>".`,
    );
  }
  throw new InputError(
    `${given} is ${record ? "a run whose store is gone" : "neither a store nor a run"}. Make a store with "headstart featurize <images>".`,
  );
}

async function embeddedQueries(
  inputs: string[],
  { folder, manifest }: Opened,
  options: Parsed<typeof SIMILAR_OPTIONS>,
  monitor: Monitor,
) {
  const { backbone: info, whiteLevel, checksums } = manifest;
  if (!info)
    throw new InputError(
      `${folder} holds imported embeddings, so it cannot read images. Import theirs too, and name that store in their place.`,
    );
  const model = await readFile(join(folder, backboneFile(info))).catch(() => undefined);
  if (!model || (checksums && checksums[backboneFile(info)] !== crc32(model)))
    throw new InputError(
      `${join(folder, backboneFile(info))} is missing or damaged. Run the command that made the store again.`,
    );
  const [executor, reader, queries] = [
    localThreads(options.workers, monitor),
    new ImageReader(process.cwd()),
    [] as Query[],
  ];
  try {
    for await (const [{ path }, row] of rowsOfListed(
      { ...info, backbone: { info, model }, whiteLevel },
      inputs,
      options.strict,
      reader,
      { executor, monitor },
    ))
      queries.push({ path, values: floatsOf(row[FEATURES]!).slice() });
    return queries;
  } finally {
    await Promise.all([reader.close(), executor.close({ keepsThreads: true })]);
  }
}

async function storedQueries({ folder, manifest }: Opened, store: Opened) {
  const kindOf = (one: Manifest) => `${fingerprintOf(one)} ${one.columns[FEATURES]?.shape.join()}`;
  if (!manifest.contents || kindOf(manifest) !== kindOf(store.manifest))
    throw new InputError(
      `The embeddings in ${folder} are unfinished, or were not made the way those of ${store.folder} were. Give the images themselves.`,
    );
  const [examples, queries] = [await examplesByRow(folder, manifest), [] as Query[]];
  let row = 0;
  for await (const block of embeddingsIn(folder, manifest))
    for (let at = 0; at < block.shape[0]!; at++)
      for (const { path } of examples.of(row++)) queries.push({ path, values: rowOf(block, at).slice() });
  return queries;
}
