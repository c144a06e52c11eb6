export type DecimalMark = "point" | "comma";

const MISSING = /^(|-|–|—|n\/?a|#n\/a|nan|null|none)$/i;

/** Groups of thousands, or India's lakhs, and then decimals. */
const spelling = (group: string, mark: string) =>
  new RegExp(
    String.raw`^(([1-9]\d{0,2}([${group} ']\d{2,3})*[${group} ']\d{3}|\d+)([${mark}]\d*)?|[${mark}]\d+)(e[+-]?\d+)?$`,
    "i",
  );
const SPELLINGS = { point: spelling(",", "."), comma: spelling(".", ",") };

export function isMissing(text: string): boolean {
  return MISSING.test(text);
}

/** A number as people and spreadsheets write it: `1,234.5`, `1 234,5`, `−3`, `(3)`, `$3`, `1.2E+09`. */
export function parseNumber(text: string, mark: DecimalMark): number | undefined {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  const plain = text
    .normalize("NFKC")
    .replace(/\s*\p{Sc}\s*/u, "")
    .replace(/[−–]/g, "-")
    .replaceAll("’", "'");
  const negative = /^(?:-\s*(.+)|(.+)-|\((.+)\))$/.exec(plain)?.slice(1).find(Boolean);
  const digits = negative ?? plain.replace(/^\+/, "");
  if (!SPELLINGS[mark].test(digits)) return undefined;
  const size = Number(digits.replace(mark === "point" ? /[, ']/g : /[. ']/g, "").replace(",", "."));
  return Number.isFinite(Math.fround(size)) ? (negative === undefined ? size : -size) : undefined;
}

/** The decimal mark that a number proves, `either` where the two give different values, or nothing. */
export function markShownBy(text: string): DecimalMark | "either" | undefined {
  if (!/[.,]/.test(text)) return undefined;
  const [point, comma] = [parseNumber(text, "point"), parseNumber(text, "comma")];
  if (point === comma) return undefined;
  return point === undefined ? "comma" : comma === undefined ? "point" : "either";
}
