import type { NetworkKind } from "../engine/network.js";
import { tunedNetwork } from "../training/tuned-network.js";
import { bankNetwork } from "./anomaly/network.js";
import { cnn } from "./classify/networks/cnn.js";
import { head } from "./classify/networks/head.js";
import { forecaster } from "./forecast/network.js";
import { tagger } from "./multilabel/network.js";
import { regressor } from "./regress/network.js";
import { segmenter } from "./segment/network.js";

const tuned = tunedNetwork([head, tagger, regressor]);

/** Every network that a worker thread can build. Kept apart from the tasks, so that a thread need not load those. */
export const NETWORKS: readonly NetworkKind[] = [
  head,
  cnn,
  tagger,
  tuned,
  segmenter,
  forecaster,
  regressor,
  bankNetwork,
];
