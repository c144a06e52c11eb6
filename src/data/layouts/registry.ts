import { cifarBatches } from "./cifar.js";
import { classFolders } from "./class-folders.js";
import { flatFolders } from "./flat-folders.js";
import { idxFiles } from "./idx.js";
import type { Layout } from "./layout.js";

/** Tried in order. */
export const LAYOUTS: readonly Layout[] = [cifarBatches, idxFiles, flatFolders, classFolders];
