// The public API. Every name here must keep working in later releases, so add to it sparingly.
export { backboneLayers, backbones } from "./commands/backbones.js";
export { compare, type CompareOptions, type Comparison } from "./commands/compare.js";
export { dashboard, type DashboardOptions } from "./commands/dashboard.js";
export { evaluate, type EvaluateOptions } from "./commands/evaluate.js";
export { exportModel, type ExportOptions, type ExportResult } from "./commands/export.js";
export { featurize, type FeaturizeOptions } from "./commands/featurize.js";
export { AccuracyError } from "./commands/gate.js";
export { importEmbeddings, type ImportOptions } from "./commands/import.js";
export { inspect, type InspectOptions } from "./commands/inspect.js";
export { loadModel, type LoadModelOptions, type Model } from "./commands/load-model.js";
export { predict, type PredictOptions } from "./commands/predict.js";
export { run, type RunOptions } from "./commands/run.js";
export { scale, type ScaleOptions } from "./commands/scale.js";
export { serve, type ServeOptions } from "./commands/serve.js";
export { status, type StatusOptions } from "./commands/status.js";
export { train, type TrainOptions } from "./commands/train.js";
export { worker, type WorkerOptions } from "./commands/worker.js";
export { HeadstartError, InputError } from "./errors.js";

export type { Inspection } from "./data/inspection/inspection.js";
export type { RunEvent } from "./events.js";
export type { FeaturizeResult } from "./runs/featurizing/fill-store.js";
export type { Prediction } from "./tasks/classify/predict.js";
export type { Forecast } from "./tasks/forecast/predict.js";
export type { MultilabelPrediction } from "./tasks/multilabel/predict.js";
export type { Metrics } from "./tasks/registry.js";
export type { MaskPrediction } from "./tasks/segment/predict.js";
export type { ScaleStudy } from "./training/scaling/study.js";
