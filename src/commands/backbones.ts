import { builtInBackbones, listLayers, type BuiltInBackbone, type LayerListing } from "../backbones/load.js";
import { begin, type Controls } from "../command.js";

/** The built-in backbones. */
export function backbones(): Promise<BuiltInBackbone[]> {
  return Promise.resolve(builtInBackbones());
}

/** The layers that a backbone, given by name, path or URL, can be cut at. */
export async function backboneLayers(backbone: string, controls: Controls = {}): Promise<LayerListing[]> {
  return listLayers(backbone, begin("backbones", {}, controls).monitor);
}
