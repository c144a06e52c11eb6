import type { Learning, Store, StoredExample } from "../../../runs/task.js";
import { setUpHead } from "../../../training/head-setup.js";
import type { Preparations } from "../../../training/problem.js";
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
  classifier: { fields: ClassifierFields; constants: Learning["constants"] },
  options: TrainingOptions,
) => Pick<Learning, "network" | "constants" | "defaults" | "derived"> & { preparations?: Preparations };

export const headSetup: NetworkSetup = (store, train, { fields, constants }, options) =>
  setUpHead(store, train, options, { constants, network: (layers) => head({ kind: "head", ...layers, ...fields }) });
