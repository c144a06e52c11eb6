// What --preset accurate scores and chooses, what its choice costs, and what --fast costs DINOv2. One seed each.
import { chosen, DINOV2, publicData, runCommand } from "./harness.js";

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  const [figures, alone] = [[], ["--backbone", DINOV2, "--fit", "stretch"]];
  const ways = { "--preset accurate": ["--preset", "accurate"], DINOv2: alone, "DINOv2 --fast": [...alone, "--fast"] };
  for (const set of chosen(["caltech101", "dtd", "eurosat", "signs"])) {
    for (const way of chosen(Object.keys(ways))) {
      const { result, seconds } = runCommand("run", publicData("data", set), ...ways[way]);
      figures.push(
        { name: `${set}, ${way}: test accuracy`, value: result.splits.test.accuracy, unit: "" },
        { name: `${set}, ${way}`, value: seconds, unit: "s" },
      );
    }
  }
  return figures;
}
