// The public API. Every name here must keep working in later releases, so add to it sparingly.
export { HeadstartError, InputError } from "./errors.js";
export { backboneLayers, backbones } from "./pipeline/backbones.js";
export { status, worker, type StatusOptions, type WorkerOptions } from "./pipeline/cluster.js";
export { dashboard, type DashboardOptions } from "./pipeline/dashboard.js";
export { AccuracyError, evaluate, type EvaluateOptions } from "./pipeline/evaluate.js";
export { exportModel, type ExportOptions, type ExportResult } from "./pipeline/export.js";
export { featurize, type FeaturizeOptions } from "./pipeline/featurize.js";
export { importEmbeddings, type ImportOptions } from "./pipeline/import.js";
export { inspect, type InspectOptions } from "./pipeline/inspect.js";
export { predict, type PredictOptions } from "./pipeline/predict.js";
export { run, type RunOptions } from "./pipeline/run.js";
export { scale, type ScaleOptions } from "./pipeline/scale.js";
export { train, type TrainOptions } from "./pipeline/train.js";

export type { Inspection } from "./datasets/inspection.js";
export type { RunEvent } from "./events.js";
export type { Metrics } from "./runs/records.js";
export type { ScaleStudy } from "./scaling/study.js";
export type { Prediction } from "./tasks/classify/predict.js";
export type { Forecast } from "./tasks/forecast/predict.js";
export type { MaskPrediction } from "./tasks/segment/predict.js";
export type { FeaturizeResult } from "./tasks/task.js";
