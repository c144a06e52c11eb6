import { heading } from "../../figures.js";

const NAMES = new Map([
  ["download", "Downloading"],
  ["scan", "Finding files"],
  ["featurize", "Featurizing"],
  ["import", "Importing"],
  ["train", "Training"],
  ["evaluate", "Scoring"],
]);

export const stageName = (stage: string) => NAMES.get(stage) ?? heading(stage);
