// Where the model is that a --backbone value means.
import { existsSync } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { basename, dirname, join, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { InputError } from "../errors.js";
import { vendoredFile } from "../io/package-root.js";
import { snapshotOf } from "./files/hub-settings.js";
import {
  hubPlace,
  isHubName,
  MODEL_CONFIG,
  NO_PICKLES,
  PICKLE,
  PROCESSOR_CONFIGS,
  SAFETENSORS,
  USUAL_FILES,
} from "./files/hub.js";
import { isUrl } from "./files/model-files.js";

export interface Place {
  /** The path or URL of a model's main file, or else of a repository's folder. */
  address: string;
  /** For a repository: the paths in it that the model may have, the likeliest first. */
  candidates?: string[];
  /** For one on the hub: its revision, and the folder where the hub's own client has some of its files. */
  revision?: string;
  snapshot?: string | undefined;
}

/** A mirror may hold the exports that earlier releases took, under these names too. */
const EARLIER_FILES: Record<string, string[]> = {
  vgg16: ["validated/vision/classification/vgg/model/vgg16-7.onnx", "vgg16-7.onnx"],
  "clip-vit-b32": ["vision_model.onnx"],
};

/** A mirror replaces a built-in model's real address, whether or not it holds the model. */
export function builtInPlace({ name, source }: { name: string; source: string }): Place {
  if (source.startsWith("npm:")) return { address: fileURLToPath(vendoredFile(source.slice("npm:".length))) };
  const mirror = process.env.HEADSTART_MODELS ?? "";
  const inMirror = (file: string) =>
    isUrl(mirror) ? mirror.replace(/\/*(\?|$)/, `/${name}/${file}$1`) : join(mirror, name, file || sep);
  if (!isHubName(source)) return { address: mirror ? inMirror("model.json") : source };
  const real = onHub(source);
  // HF_ENDPOINT is a mirror too, and stands behind a folder that lacks the model.
  if (!mirror || (process.env.HF_ENDPOINT && !isUrl(mirror) && !existsSync(inMirror("")))) return real;
  return { address: inMirror(""), candidates: [...(EARLIER_FILES[name] ?? []), ...USUAL_FILES] };
}

/** `builtIn` is for the message about a name that means nothing. */
export async function placeOf(name: string, builtIn: string[]): Promise<Place> {
  if (isHubName(name)) return onHub(name);
  if (isUrl(name)) return modelUrl(name);
  const entry = await stat(name).catch(() => undefined);
  if (!entry) {
    const hint =
      /^[\w-]+\/[\w.-]+$/.test(name) && !/\.(onnx|json)$/i.test(name)
        ? ` For the Hugging Face hub, write hf:${name}.`
        : "";
    throw new InputError(
      `The backbone "${name}" is not a built-in name, a file or an http(s) URL.${hint} Built in: ${builtIn.join(", ")}.`,
    );
  }
  const path = entry.isDirectory() ? await modelInFolder(name) : name;
  if (PICKLE.test(path)) throw new InputError(`Cannot use ${path}. ${NO_PICKLES}`);
  if (/\.safetensors$/i.test(path) || basename(path) === MODEL_CONFIG)
    return { address: join(dirname(path), sep), candidates: [basename(path).replace(MODEL_CONFIG, SAFETENSORS)] };
  const isConfigured = (folder: string) => PROCESSOR_CONFIGS.some((file) => existsSync(join(folder, file)));
  const isInOnnxFolder = basename(dirname(path)) === "onnx" && isConfigured(join(path, "../.."));
  const root = isInOnnxFolder ? join(path, "../..") : dirname(path);
  if (!/\.onnx$/i.test(path) || !isConfigured(root)) return { address: path };
  return { address: join(root, sep), candidates: [(isInOnnxFolder ? "onnx/" : "") + basename(path)] };
}

function onHub(name: string): Place {
  const { root, file, repository, revision } = hubPlace(name);
  return {
    address: root,
    candidates: file ? [file] : USUAL_FILES,
    revision,
    snapshot: snapshotOf(repository, revision),
  };
}

/** A URL that names no model file is a folder, as Teachable Machine's, TF Hub's and Kaggle's links are. */
function modelUrl(text: string): Place {
  if (!URL.canParse(text)) throw new InputError(`--backbone "${text}" is not a valid URL.`);
  const url = new URL(text);
  const file = url.pathname.replace(/.*\//, "");
  if (/\.safetensors$/i.test(file)) return { address: new URL(`./${url.search}`, url).href, candidates: [file] };
  if (url.hostname === "huggingface.co")
    url.pathname = url.pathname.replace(/^((?:\/[^/]+){2})\/(blob|tree)\//, "$1/resolve/");
  if (/\.(json|onnx)$/i.test(file)) return { address: url.href };
  url.pathname = url.pathname.replace(/\/*$/, "/model.json");
  if (/^(tfhub\.dev|(www\.)?kaggle\.com)$/.test(url.hostname)) url.searchParams.set("tfjs-format", "file");
  return { address: url.href };
}

async function modelInFolder(folder: string): Promise<string> {
  const files = await readdir(folder);
  const ending = (pattern: RegExp) => files.filter((file) => !file.startsWith(".") && pattern.test(file));
  const [models, weights] = [
    files.includes("model.json") ? ["model.json"] : ending(/\.onnx$/i),
    ending(/\.safetensors$/i),
  ];
  const usual = USUAL_FILES.find((file) => holds(folder, file));
  const model = models.length === 1 ? models[0] : (usual ?? (weights.length === 1 ? weights[0] : undefined));
  if (model) return join(folder, model);
  if (models.length === 0 && ending(PICKLE).length > 0)
    throw new InputError(`${folder} holds no ${SAFETENSORS}. ${NO_PICKLES}`);
  throw new InputError(
    `${folder} holds no ${SAFETENSORS}, no model.json, no onnx/model.onnx and ${models.length} .onnx files. Give --backbone the path of one model.`,
  );
}

/** Whether a folder has a model's file, whole or in shards. */
export const holds = (folder: string, file: string) =>
  ["", ".index.json"].some((end) => existsSync(join(folder, file + end)));

/** What a downloaded model is cached under. */
export function cacheKeyOf({ address, candidates }: Place): string {
  // The last of the usual files is left out, so that entries from before it was usual are still found.
  return candidates
    ? `${address}#${candidates.filter((file, at) => at === 0 || file !== SAFETENSORS).join()}`
    : address;
}
