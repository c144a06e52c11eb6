import { builtInBackbones, listLayers, type BuiltInBackbone, type LayerListing } from "../backbones/load.js";
import { begin, type Controls } from "../command.js";

/**
 * The built-in backbones.
 *
 * @example
 * ```ts
 * const offline = (await backbones()).filter(({ isAvailableOffline }) => isAvailableOffline);
 * ```
 */
export function backbones(): Promise<BuiltInBackbone[]> {
  return Promise.resolve(builtInBackbones());
}

/**
 * The layers that a backbone, given by name, path or URL, can be cut at.
 *
 * @example
 * ```ts
 * for (const { name, shape } of await backboneLayers("bundled")) console.log(name, shape);
 * ```
 */
export async function backboneLayers(backbone: string, controls: Controls = {}): Promise<LayerListing[]> {
  return listLayers(backbone, begin("backbones", {}, controls, [backbone]).monitor);
}
