import { existsSync } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { HeadstartError, InputError } from "../errors.js";
import type { Monitor } from "../events.js";
import { addressOf, DEFAULT_BACKBONE, descriptors, FALLBACK_BACKBONE, type Descriptor } from "./catalog.js";
import { readThroughCache } from "./files/cache.js";
import { IMPATIENT, PATIENT, type Patience } from "./files/download.js";
import { isUrl, localFiles, type ModelFiles } from "./files/model-files.js";
import { readOnnxModel } from "./onnx/onnx-model.js";
import type { SourceModel } from "./source-model.js";
import { readTfjsModel } from "./tfjs/tfjs-model.js";

export interface OpenModel {
  name: string;
  source: SourceModel;
  descriptor?: Descriptor;
  isFallback: boolean;
}

/** Reads a built-in name, a path or a URL. With none of them: the default, or `bundled` where that cannot be had. */
export async function openModel(backbone: string | undefined, monitor: Monitor): Promise<OpenModel> {
  if (backbone !== undefined) return openNamed(backbone, monitor, PATIENT);
  try {
    return await openNamed(DEFAULT_BACKBONE, monitor, IMPATIENT);
  } catch (error) {
    monitor.signal?.throwIfAborted();
    if (!(error instanceof HeadstartError)) throw error;
    const message =
      `Falling back to the backbone "${FALLBACK_BACKBONE}", which costs about 7 points of accuracy (0.85 against 0.92 ` +
      `on Caltech-101), because the default, ${DEFAULT_BACKBONE}, could not be fetched. ${error.message}`;
    monitor.emit({ type: "notice", code: "fallback-backbone", message });
    return { ...(await openNamed(FALLBACK_BACKBONE, monitor, PATIENT)), isFallback: true };
  }
}

async function openNamed(name: string, monitor: Monitor, patience: Patience): Promise<OpenModel> {
  monitor.signal?.throwIfAborted();
  const descriptor = descriptors().find((candidate) => candidate.name === name);
  const address = descriptor ? addressOf(descriptor) : isUrl(name) ? modelUrl(name) : await modelPath(name);
  if (descriptor && isUrl(descriptor.source) && !isUrl(address) && !existsSync(address)) {
    throw new InputError(`The HEADSTART_MODELS mirror lacks ${address}. Put ${name} there, or unset the variable.`);
  }
  const source = isUrl(address)
    ? await readThroughCache(address, readModel, { monitor, patience, label: name })
    : await readModel(localFiles(address));
  return { name, source, ...(descriptor && { descriptor }), isFallback: false };
}

async function readModel(files: ModelFiles): Promise<SourceModel> {
  const bytes = await files.readMain();
  const isJson = /\.json(\?|$)/i.test(files.address) || /^\s*\{/.test(new TextDecoder().decode(bytes.subarray(0, 64)));
  return isJson ? readTfjsModel(bytes, files) : readOnnxModel(bytes, files);
}

/** A URL that names no model file is a folder, as Teachable Machine's, TF Hub's and Kaggle's links are. */
function modelUrl(text: string): string {
  if (!URL.canParse(text)) throw new InputError(`--backbone "${text}" is not a valid URL.`);
  const url = new URL(text);
  if (/\.(json|onnx)$/i.test(url.pathname)) return url.href;
  url.pathname = url.pathname.replace(/\/*$/, "/model.json");
  if (/^(tfhub\.dev|(www\.)?kaggle\.com)$/.test(url.hostname)) url.searchParams.set("tfjs-format", "file");
  return url.href;
}

async function modelPath(path: string): Promise<string> {
  const entry = await stat(path).catch(() => undefined);
  if (!entry) {
    const names = descriptors().map(({ name }) => name);
    throw new InputError(
      `The backbone "${path}" is not a built-in name, a file or an http(s) URL. Built in: ${names.join(", ")}.`,
    );
  }
  if (!entry.isDirectory()) return path;
  const files = await readdir(path);
  const models = files.includes("model.json") ? ["model.json"] : files.filter((file) => /^[^.].*\.onnx$/i.test(file));
  if (models.length === 1) return join(path, models[0]!);
  throw new InputError(
    `${path} holds no model.json and ${models.length} .onnx files. Give --backbone the path of one TF.js or ONNX model.`,
  );
}
