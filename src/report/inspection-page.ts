import type { Inspection } from "../datasets/inspection.js";
import { textPage } from "./html.js";

export function inspectionPage(inspection: Inspection): Promise<string> {
  return Promise.resolve(textPage("Inspection", inspection));
}
