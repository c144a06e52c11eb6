// Models in the layout of the Hugging Face hub, there or in a folder.
import { InputError } from "../../errors.js";
import { hubAddress } from "./hub-settings.js";
import type { ModelFiles } from "./model-files.js";

export const MODEL_CONFIG = "config.json";
/** Where a repository may say how its images are prepared. timm does so in the model's own configuration. */
export const PROCESSOR_CONFIGS = ["processor_config.json", "preprocessor_config.json", MODEL_CONFIG];
/** The image half of a model of images and text comes first: it is much smaller than the whole. */
export const ONNX_FILES = ["onnx/vision_model.onnx", "onnx/model.onnx", "model.onnx"];
export const SAFETENSORS = "model.safetensors";
export const USUAL_FILES = [...ONNX_FILES, SAFETENSORS];
export const PICKLE = /\.(bin|pth?|ckpt|pkl|pickle)$/i;
export const NO_PICKLES =
  "Pickles such as pytorch_model.bin can run code, and are never read. Load the model in Python, write it with save_pretrained or torch.onnx.export, and give --backbone that folder or file.";

const REPOSITORY = String.raw`(\w[\w.-]*/\w[\w.-]*)`;
const REVISION = String.raw`(refs(?:/|%2F)\w+(?:/|%2F)\w[\w.-]*|\w[\w.-]*)`;
const FILE = String.raw`(.+\.(?:onnx|safetensors|bin|pth?|ckpt)|(?:.+/)?\w*config\.json)`;
const SHORT_FORM = new RegExp(String.raw`^hf:(?://)?${REPOSITORY}(?:@${REVISION})?(?:/${FILE}|/)?$`, "i");
const PAGE = new RegExp(
  String.raw`^${REPOSITORY}(?:/(?:tree|commit|(?:blob|resolve|raw)(?=.+\.\w+$))/${REVISION}(?:/${FILE}|/onnx)?)?/?$`,
  "i",
);
const SITE = /^(?:https?:\/\/)?(?:www\.)?(?:huggingface|hf)\.co\//i;

/** The repository, revision and file in the address of a model's page, or of a file there. */
function pasted(name: string): string[] | undefined {
  const site = SITE.exec(name)?.[0] ?? (/\/(tree|blob|resolve)\//.test(name) ? `${hubAddress()}/` : undefined);
  return site && name.startsWith(site)
    ? (PAGE.exec(name.slice(site.length).replace(/[?#].*/s, "")) ?? undefined)
    : undefined;
}

export const isHubName = (name: string) => /^hf:/i.test(name) || pasted(name) !== undefined;

/** The URL of a repository's folder, and the model's file in it where the name gives one. */
export function hubPlace(name: string) {
  const [, repository, spelled = "main", named] = SHORT_FORM.exec(name) ?? pasted(name) ?? [];
  if (!repository) {
    throw new InputError(
      `--backbone "${name}" is not of the form hf:<owner>/<name>[@<revision>][/<file>], where the file is ONNX or safetensors.`,
    );
  }
  if (named && PICKLE.test(named)) throw new InputError(`Cannot use ${name}. ${NO_PICKLES}`);
  if (!/^https?:\/\//i.test(hubAddress()) || !URL.canParse(hubAddress())) {
    throw new InputError("HF_ENDPOINT is not an http(s) URL. Correct it, or unset it to use huggingface.co.");
  }
  const revision = spelled.replace(/%2F/gi, "/");
  const file = named?.replace(/\w*config\.json$/i, SAFETENSORS).replaceAll("%20", " ");
  return { root: `${hubAddress()}/${repository}/resolve/${encodeURIComponent(revision)}/`, file, repository, revision };
}

/** One of a repository's files, as a model with its own files beside it. Undefined where it is absent. */
export async function modelIn(repository: ModelFiles, path: string): Promise<ModelFiles | undefined> {
  const bytes = await repository.readIfPresent(path);
  const beside = (name: string) => path.replace(/[^/]*$/, () => name);
  return (
    bytes && {
      address: repository.address + path,
      readMain: () => Promise.resolve(bytes),
      readBeside: (paths, totalBytes) => repository.readBeside(paths.map(beside), totalBytes),
      readIfPresent: (name) => repository.readIfPresent(beside(name)),
    }
  );
}
