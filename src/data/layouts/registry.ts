import { cifarBatches } from "./cifar.js";
import { classFolders } from "./class-folders.js";
import { flatFolders } from "./flat-folders.js";
import { idxFiles } from "./idx.js";
import type { DatasetLayout } from "./layout.js";

/** Tried in order. */
export const LAYOUTS: readonly DatasetLayout[] = [cifarBatches, idxFiles, flatFolders, classFolders];
