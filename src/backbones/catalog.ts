import { existsSync, readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { z } from "zod";
import { isCached } from "./files/cache.js";
import { isUrl } from "./files/model-files.js";

export const DEFAULT_BACKBONE = "mobilenet-v1-0.75";
export const FALLBACK_BACKBONE = "bundled";

const DESCRIPTORS = new URL("../../models/", import.meta.url);
const PACKAGE_FILE = /^npm:((?:@[^/]+\/)?[^/]+)\/(.+)$/;

const descriptorSchema = z.object({
  description: z.string(),
  /** A URL, or `npm:<package>/<file>`. */
  source: z.string(),
  layers: z.array(z.string()),
  imageSize: z.number(),
  preprocess: z.string(),
  dimension: z.number(),
  licence: z.string(),
});

export type Descriptor = z.infer<typeof descriptorSchema> & { name: string };

export interface BuiltInBackbone extends Descriptor {
  isDefault: boolean;
  /** Installed, cached, or in a HEADSTART_MODELS folder. */
  isAvailableOffline: boolean;
}

export function descriptors(): Descriptor[] {
  return readdirSync(DESCRIPTORS)
    .filter((file) => file.endsWith(".json"))
    .map((file) => file.slice(0, -".json".length))
    .sort()
    .map((name) => {
      const text = readFileSync(new URL(`${name}.json`, DESCRIPTORS), "utf8");
      return { name, ...descriptorSchema.parse(JSON.parse(text)) };
    });
}

export function builtInBackbones(): BuiltInBackbone[] {
  return descriptors().map((descriptor) => {
    const address = addressOf(descriptor);
    const isAvailableOffline = isUrl(address) ? isCached(address) : existsSync(address);
    return { ...descriptor, isDefault: descriptor.name === DEFAULT_BACKBONE, isAvailableOffline };
  });
}

/** A backbone's name, path or URL, as it holds in any working folder. */
export function portableName(backbone: string): string {
  return isUrl(backbone) || descriptors().some(({ name }) => name === backbone) ? backbone : resolve(backbone);
}

/** The path or URL of a built-in model. A mirror replaces the real address, whether or not it holds the model. */
export function addressOf({ name, source }: Descriptor): string {
  const [, packageName, file] = PACKAGE_FILE.exec(source) ?? [];
  if (packageName && file) {
    // The package exports no model files, so they are found from its entry point in dist/, which is never loaded.
    return join(dirname(createRequire(import.meta.url).resolve(packageName)), "..", file);
  }
  const mirror = process.env.HEADSTART_MODELS;
  if (!mirror) return source;
  return isUrl(mirror) ? mirror.replace(/\/*(\?|$)/, `/${name}/model.json$1`) : join(mirror, name, "model.json");
}
