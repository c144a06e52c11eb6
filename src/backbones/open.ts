import { existsSync } from "node:fs";
import type { Size } from "../engine/graph/tensor.js";
import { HeadstartError, InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { readDescribedModel } from "./architectures/described-model.js";
import { DEFAULT_BACKBONE, type Descriptor, descriptors, FALLBACK_BACKBONE, UNCLEAR_LICENCE } from "./catalog.js";
import { isCached, readThroughCache } from "./files/cache.js";
import { IMPATIENT, type Patience, PATIENT } from "./files/download.js";
import { isHubOffline } from "./files/hub-settings.js";
import { MODEL_CONFIG, modelIn, NO_PICKLES, SAFETENSORS } from "./files/hub.js";
import { isUrl, localFiles, type ModelFiles } from "./files/model-files.js";
import { builtInPlace, cacheKeyOf, holds, type Place, placeOf } from "./locate.js";
import { readOnnxModel } from "./onnx/onnx-model.js";
import { type ProcessorConfig, readProcessorConfig } from "./processor-config.js";
import type { SourceModel } from "./source-model.js";
import { readTfjsModel } from "./tfjs/tfjs-model.js";

export interface OpenModel {
  name: string;
  source: SourceModel;
  descriptor: Descriptor | undefined;
  config?: ProcessorConfig | undefined;
  isFallback: boolean;
}

/** A model could not be had, where other errors say that it cannot be used as asked. */
export const isUnfetched = (error: unknown) => error instanceof HeadstartError && "isUnfetched" in error;
// A mark, and no class, since the error keeps its own exit code.
const unfetched = (error: Error) => Object.assign(error, { isUnfetched: true });

const accuracyOf = (backbone: string) => descriptors().find(({ name }) => name === backbone)!.accuracy!.value;

/** Reads a built-in name, a path or a URL. With none of them: the default, or `bundled` where that cannot be had. */
export async function openModel(backbone: string | undefined, monitor: Monitor): Promise<OpenModel> {
  if (backbone !== undefined) return openNamed(backbone, monitor, PATIENT);
  try {
    return await openNamed(DEFAULT_BACKBONE, monitor, IMPATIENT);
  } catch (error) {
    monitor.signal?.throwIfAborted();
    if (!(error instanceof HeadstartError)) throw error;
    const message =
      `Falling back to the backbone "${FALLBACK_BACKBONE}", which is less accurate (${accuracyOf(FALLBACK_BACKBONE)} against ${accuracyOf(DEFAULT_BACKBONE)} ` +
      `on Caltech-101), because the default, ${DEFAULT_BACKBONE}, could not be fetched. ${error.message} ${UNCLEAR_LICENCE}`;
    monitor.emit({ type: "notice", code: "fallback-backbone", message });
    return { ...(await openNamed(FALLBACK_BACKBONE, monitor, PATIENT)), isFallback: true };
  }
}

async function openNamed(name: string, monitor: Monitor, patience: Patience): Promise<OpenModel> {
  monitor.signal?.throwIfAborted();
  const descriptor = descriptors().find((candidate) => candidate.name === name);
  const builtIn = descriptors().map((known) => known.name);
  // A pinned address that a built-in name stands for is taken from a mirror that has that name.
  const mirrored = descriptors()
    .filter(({ source }) => source === `${name}/${SAFETENSORS}`)
    .map(builtInPlace)
    .find(({ address }) => !isUrl(address) && existsSync(address));
  const place = descriptor ? builtInPlace(descriptor) : (mirrored ?? (await placeOf(name, builtIn)));
  const { address, candidates } = place;
  if (descriptor && !isUrl(address) && !existsSync(address) && process.env.HEADSTART_MODELS) {
    throw unfetched(
      new InputError(`The HEADSTART_MODELS mirror lacks ${address}. Put ${name} there, or unset the variable.`),
    );
  }
  const read = async (files: ModelFiles) => {
    if (!candidates) return { source: await readModel(files) };
    const config = await readProcessorConfig(files, configFolders(candidates));
    return { source: await firstModelIn(files, place, config?.size), config };
  };
  const fromPlace = async () => {
    if (!isUrl(address)) return read(localFiles(address));
    const snapshot = place.snapshot && !isCached(cacheKeyOf(place)) ? localFiles(place.snapshot) : undefined;
    // A library that was asked only for the weights has not fetched what says how to prepare the images.
    const isWhole =
      snapshot &&
      candidates!.some((file) =>
        isHubOffline() ? holds(snapshot.address, file) : existsSync(snapshot.address + file),
      ) &&
      (isHubOffline() || (await readProcessorConfig(snapshot, configFolders(candidates!))));
    return isWhole
      ? read(snapshot)
      : readThroughCache(cacheKeyOf(place), read, { monitor, patience, label: name, snapshot });
  };
  const model = await fromPlace().catch((error: unknown) => {
    throw isUrl(address) && error instanceof HeadstartError ? unfetched(error) : error;
  });
  return { name, ...model, descriptor, isFallback: false };
}

async function firstModelIn(repository: ModelFiles, { candidates = [], revision = "main" }: Place, size?: Size) {
  for (const path of candidates) {
    const source = /\.safetensors$/i.test(path)
      ? await readDescribedModel(repository, path, size)
      : await modelIn(repository, path).then((files) => files && readModel(files, size));
    if (source) return source;
  }
  const wanted = candidates.map((path) => path.replace(/\.safetensors$/i, `$& with a ${MODEL_CONFIG}`)).join(" or ");
  const advice = (await repository.readIfPresent(MODEL_CONFIG))
    ? NO_PICKLES
    : !isUrl(repository.address)
      ? "Copy all of the model's files into one folder."
      : `Check the name${revision === "main" ? "" : `, and that it has the revision "${revision}"`}, or name the file as in hf:<owner>/<name>/<file>.onnx.`;
  throw new InputError(`${repository.address} holds no ${wanted}. ${advice}`);
}

/** Beside a file that was named, above its onnx/ folder, and at the top. */
function configFolders([file = "", other]: string[]): string[] {
  const beside = other === undefined ? file.replace(/[^/]*$/, "") : "";
  return [...new Set([beside, beside.replace(/(?<=^|\/)onnx\/$/, ""), ""])];
}

async function readModel(files: ModelFiles, size?: Size): Promise<SourceModel> {
  const bytes = await files.readMain();
  const isJson = /\.json(\?|$)/i.test(files.address) || /^\s*\{/.test(new TextDecoder().decode(bytes.subarray(0, 64)));
  return isJson ? readTfjsModel(bytes, files) : readOnnxModel(bytes, files, size);
}
