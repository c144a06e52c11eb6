/** "1 image", "2,048 images". */
export function counted(count: number, singular: string, plural = `${singular}s`): string {
  return `${count.toLocaleString("en-US")} ${count === 1 ? singular : plural}`;
}

/** The first few items, and how many more there are. */
export function someOf(items: readonly string[], most = 5): string {
  const shown = items.slice(0, most).join(", ");
  return items.length > most ? `${shown} and ${(items.length - most).toLocaleString("en-US")} more` : shown;
}

export function quoted(text: string): string {
  return JSON.stringify(text);
}
