import { existsSync, readdirSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import * as z from "zod";
import { PACKAGE_ROOT } from "../io/package-root.js";
import { framingSchema } from "./backbone.js";
import { isCached } from "./files/cache.js";
import { isHubName } from "./files/hub.js";
import { isUrl } from "./files/model-files.js";
import { builtInPlace, cacheKeyOf, holds } from "./locate.js";

export const DEFAULT_BACKBONE = "mobilenet-v1-0.75";
export const FALLBACK_BACKBONE = "bundled";
export const UNCLEAR_LICENCE = `The weights of "${FALLBACK_BACKBONE}" come from a repository that states no licence. For a model that you pass on, use ${DEFAULT_BACKBONE} or dinov2-small, which are under Apache-2.0.`;

const DESCRIPTORS = new URL("models/", PACKAGE_ROOT);

const descriptorSchema = z.object({
  description: z.string(),
  /** A URL, `hf:<owner>/<name>@<revision>/<file>`, or `npm:<package>/<file>`. */
  source: z.string(),
  /** None where the cut is found from the graph. */
  layers: z.array(z.string()),
  imageSize: z.number(),
  preprocess: z.string(),
  framing: framingSchema.optional(),
  dimension: z.number(),
  licence: z.string(),
  /** Of the download. */
  megabytes: z.number(),
  /** The multiplications for an image, as a multiple of the default backbone's. */
  relativeCost: z.number(),
  /** On Caltech-101: `measured` here with default flags, or `published` by the model's authors with their own method. */
  accuracy: z.object({ value: z.number(), basis: z.enum(["measured", "published"]) }).nullable(),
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
    const place = builtInPlace(descriptor);
    const { address, snapshot, candidates = [] } = place;
    const isInSnapshot = snapshot !== undefined && candidates.some((file) => holds(snapshot, file));
    const isAvailableOffline = isUrl(address) ? isCached(cacheKeyOf(place)) || isInSnapshot : existsSync(address);
    return { ...descriptor, isDefault: descriptor.name === DEFAULT_BACKBONE, isAvailableOffline };
  });
}

/** A backbone's name, path or URL, as it holds in any working folder. */
export function portableName(backbone: string): string {
  return isUrl(backbone) || isHubName(backbone) || descriptors().some(({ name }) => name === backbone)
    ? backbone
    : resolve(backbone);
}
