/** A page of plain text. */
export function textPage(title: string, content: unknown): string {
  const text = JSON.stringify(content, undefined, 2).replace(/[&<]/g, (mark) => `&#${mark.charCodeAt(0)};`);
  return `<!doctype html><meta charset="utf-8"><title>${title}</title><pre>${text}</pre>\n`;
}
