// Whole commands that tune MobileNet on traffic signs, beside PyTorch doing so. Each states its test accuracy.
import { inTurns, onOneCore, publicData, runCommand, runPeer } from "./harness.js";

const QUICK = ["--image-size", 128, "--no-search", "--epochs", 4];

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  const [signs, accuracies] = [publicData("data/signs"), {}];
  const ours = (...flags) => {
    const { result, seconds } = runCommand("run", signs, "--fine-tune", ...flags);
    return { result: result.splits.test.accuracy, seconds };
  };
  const commands = {
    "PyTorch, 1 core": () => onOneCore(() => runPeer("fine-tune.py", signs, publicData("models/mobilenet-v1-0.75"))),
    "quick, 1 core": () => onOneCore(() => ours(...QUICK)),
    "default, 1 core": () => onOneCore(() => ours()),
    "default, 2 cores": () => ours("--workers", 2),
  };
  const timed = ([name, command]) => [
    name,
    () => {
      const { result, seconds } = command();
      accuracies[name] = { name: `${name}: test accuracy`, value: result, unit: "" };
      return seconds;
    },
  ];
  const { figures, ratio } = await inTurns("s", Object.fromEntries(Object.entries(commands).map(timed)));
  return [
    ...figures,
    ...Object.values(accuracies),
    ratio("PyTorch, 1 core", "quick, 1 core"),
    ratio("PyTorch, 1 core", "default, 1 core"),
    ratio("default, 1 core", "default, 2 cores"),
  ];
}
