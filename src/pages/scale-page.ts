import type { ScaleStudy } from "../training/scaling/study.js";
import { counted } from "../wording.js";
import { htmlPage } from "./html.js";

export function scalePage(study: ScaleStudy): string {
  const { workers, reason } = study.recommendation;
  return htmlPage("Scaling study", [`Use ${counted(workers, "worker")}.`, reason], { kind: "scale", view: study });
}
