// Plain JSON turns NaN and Infinity into null and -0 into 0, so a diverged loss would reach the coordinator as a
// different value than from a local thread. Here they travel as marked strings.
const MARK = "\u0000";

export function stringifyExact(value: unknown): string {
  return JSON.stringify({ value }, (_, item: unknown) => {
    if (Object.is(item, -0)) return `${MARK}-0`;
    if (typeof item === "number" && !Number.isFinite(item)) return `${MARK}${item}`;
    return typeof item === "string" && item.startsWith(MARK) ? MARK + item : item;
  });
}

export function parseExact(text: string): unknown {
  const revive = (_: string, item: unknown) => {
    if (typeof item !== "string" || !item.startsWith(MARK)) return item;
    return item.startsWith(MARK, 1) ? item.slice(1) : Number(item.slice(1));
  };
  // A reviver makes parsing several times slower, and few messages need it.
  return (JSON.parse(text, text.includes("\\u0000") ? revive : undefined) as { value?: unknown }).value;
}
