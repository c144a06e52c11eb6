/** The indices of the `count` highest scores, highest first; the lower index wins a tie. */
export function topIndices(scores: ArrayLike<number>, count: number): number[] {
  const top: number[] = [];
  for (let index = 0; index < scores.length; index++) {
    let place = top.length;
    while (place > 0 && scores[index]! > scores[top[place - 1]!]!) place--;
    if (place >= count) continue;
    top.splice(place, 0, index);
    if (top.length > count) top.pop();
  }
  return top;
}

/** The digits that a float32 probability really has. */
export function roundedConfidence(probability: number): number {
  return Number(probability.toPrecision(7));
}

/** The most probable labels, the most probable first. */
export function topLabels(probabilities: ArrayLike<number>, labels: readonly string[], count: number) {
  return topIndices(probabilities, count).map((index) => ({
    label: labels[index]!,
    confidence: roundedConfidence(probabilities[index]!),
  }));
}
