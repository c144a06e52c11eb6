import { heading } from "../../../figures.js";

const TERMS: Record<string, string> = {
  accuracy: "The share of examples whose likeliest class is the right one.",
  precision: "How often a class was right where it was given. In the cards it is a mean over the classes.",
  recall: "How much of a class was found. A mean over several classes, as in the cards, can hide a weak one.",
  "false-alarm rate": "The share of the other examples that are flagged all the same.",
  F1: "One figure for precision and recall, which is high only where both are.",
  AUC: "How often an example of a class scores above one of another, at any threshold. Guessing gives 0.5.",
  "top-5": "The share of examples whose class is among the five likeliest.",
  mAP: "How well each label ranks its images first, at any threshold, as a mean over the labels.",
  "subset accuracy": "The share of images with every label right.",
  "mean IoU":
    "The pixels that mask and prediction both give a class, over those that either gives it, as a mean over the classes.",
  "pixel accuracy": "The share of pixels that are right. A large background makes it high for any model.",
  MSE: "The mean squared error of the scaled values, summed over the entities. Lower is better.",
  AUROC: "How often a defective image scores above a good one, at any threshold. Guessing gives 0.5.",
  "pixel AUROC": "The same for pixels: how well the map shows where the defect is.",
  "R²": "The share of the values' variance that the model explains. Predicting the mean gives about 0, and 1 is perfect.",
  MAE: "The mean absolute error: how far off a prediction usually is, in the values' own unit.",
  RMSE: "The root of the mean squared error, in which large misses count more.",
  coverage: "The share of the true values that lie in their prediction's 90% interval.",
  "last value": "The MSE of repeating each entity's last value.",
  "least squares": "The MSE of a straight-line fit to the values before.",
  loss: "What training makes small. It grows with every confident mistake.",
  "95% interval":
    "Where the figure would probably lie on many more such examples. It does not allow for luck in training.",
};

/** Explains those of the names that it knows. */
export function Terms({ names }: { names: string[] }) {
  return (
    <details class="terms">
      <summary>What these figures mean</summary>
      <dl class="rows">
        {[...new Set([...names, "95% interval"])]
          .filter((name) => TERMS[name])
          .map((name) => (
            <div>
              <dt>{heading(name)}</dt>
              <dd>{TERMS[name]}</dd>
            </div>
          ))}
      </dl>
    </details>
  );
}
