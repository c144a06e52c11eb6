import { z } from "zod";
import { cnn, cnnSpec } from "./cnn.js";
import { forecaster, forecasterSpec } from "./forecaster.js";
import { head, headSpec } from "./head.js";
import type { Network } from "./network.js";
import { segmenter, segmenterSpec } from "./segmenter.js";

function define<Schema extends z.ZodObject>(spec: Schema, build: (spec: z.infer<Schema>) => Network) {
  return { spec, build: (value: unknown) => build(spec.parse(value)) };
}

const NETWORKS = {
  head: define(headSpec, head),
  cnn: define(cnnSpec, cnn),
  segmenter: define(segmenterSpec, segmenter),
  forecaster: define(forecasterSpec, forecaster),
};

type Definition = (typeof NETWORKS)[keyof typeof NETWORKS];
type SpecSchemas = [Definition["spec"], ...Definition["spec"][]];

/** A network as data: all that a worker or a run folder needs to build it again. */
export const networkSpec = z.discriminatedUnion("kind", Object.values(NETWORKS).map(({ spec }) => spec) as SpecSchemas);
export type NetworkSpec = z.infer<typeof networkSpec>;

export function buildNetwork(spec: NetworkSpec): Network {
  return NETWORKS[spec.kind].build(spec);
}
