/** The items, each after those it depends on, and otherwise as given. A cycle is broken where it is met. */
export function inDependencyOrder<T>(items: readonly T[], dependenciesOf: (item: T) => readonly T[]): T[] {
  const ordered: T[] = [];
  const seen = new Set<T>();
  for (const item of items) {
    if (seen.has(item)) continue;
    seen.add(item);
    // An explicit stack: the deepest models would overflow the call stack.
    const path = [item];
    while (path.length > 0) {
      const next = dependenciesOf(path.at(-1)!).find((dependency) => !seen.has(dependency));
      if (next === undefined) {
        ordered.push(path.pop()!);
      } else {
        seen.add(next);
        path.push(next);
      }
    }
  }
  return ordered;
}
