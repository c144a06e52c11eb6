/** The first few names for a message: `"a", "b", "c" and 7 more`. */
export function nameSome(names: readonly string[], shown = 3): string {
  const quoted = names
    .slice(0, shown)
    .map((name) => `"${name}"`)
    .join(", ");
  return names.length > shown ? `${quoted} and ${names.length - shown} more` : quoted;
}
