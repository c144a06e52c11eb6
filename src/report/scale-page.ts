import type { ScaleStudy } from "../scaling/study.js";
import { textPage } from "./html.js";

export function scalePage(study: ScaleStudy): string {
  return textPage("Scaling", study);
}
