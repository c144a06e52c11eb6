import type { Learning, Store, StoredExample } from "../../../runs/task.js";
import { setUpHead } from "../../../training/head-setup.js";
import type { TrainingOptions } from "../options.js";
import { head } from "./head.js";

export interface ClassifierFields {
  classes: number;
  labelSmoothing: number;
  weighsClasses: boolean;
}

export type NetworkSetup = (
  store: Store,
  train: readonly StoredExample[],
  fields: ClassifierFields,
  options: TrainingOptions,
) => Pick<Learning, "network" | "constants" | "defaults" | "resolved">;

export const headSetup: NetworkSetup = (store, train, fields, options) => {
  const { layers, ...setup } = setUpHead(store, train, options);
  return { ...setup, network: head({ kind: "head", ...layers, ...fields }) };
};
