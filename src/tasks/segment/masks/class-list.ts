import { openTextFile, readLines, type TextOptions } from "../../../data/tables/text-file.js";
import { InputError } from "../../../errors.js";
import { quoted } from "../../../wording.js";
import { readClassTable, type ClassLine } from "./class-table.js";
import type { MaskClass } from "./details.js";

interface Line {
  number: number;
  text: string;
}

const GAP = String.raw`[\s,;:=|"']+`;
const BYTE = String.raw`(?:25[0-5]|2[0-4]\d|[01]?\d?\d)(?:\.0+)?`;
const COLOUR = String.raw`(?<mark>#[\da-f]{6}|(?:rgb)?[([]?\s*${BYTE}${GAP}${BYTE}${GAP}${BYTE}\s*[)\]]?)`;
const ID = String.raw`(?<mark>\d+)(?:\.0+)?`;

const patterns = (...sources: string[]) => sources.map((source) => new RegExp(`^${source}$`, "is"));
const WITH_COLOUR = patterns(`(?<rest>.+?)${GAP}${COLOUR}`, `${COLOUR}${GAP}(?<rest>.+)`);
// A number after a name and a space is part of the name, as in "zone 1".
const WITH_ID = patterns(`${ID}[.)]?${GAP}(?<rest>.+)`, String.raw`(?<rest>.+?)["' ]*[\t,;:=|]["'\s]*${ID}`);
const HEADER_WORD = /^(class(es)?|labels?|names?|category|id|index|value|pixel|colou?r|hex|rgb|[rgb]|red|green|blue)$/i;
const COMMENT = /^(#(?![\da-f]{6}\b)|sep=.$|__ignore__$)/i;

/** `#804080` or `128,64,128` as 0xRRGGBB. */
export function parseColour(text: string): number | undefined {
  if (!patterns(COLOUR)[0]!.test(text)) return undefined;
  if (text.startsWith("#")) return parseInt(text.slice(1), 16);
  return text.match(/[\d.]+/g)!.reduce((colour, part) => 256 * colour + Number(part), 0);
}

export const colourText = (colour: number) => `#${colour.toString(16).padStart(6, "0")}`;

/** One class a line: its name, with a colour or an id if every line has one. Otherwise ids count the lines from 0. */
export async function readClassList(path: string, options?: TextOptions): Promise<MaskClass[]> {
  const lines = (await readClassTable(path, options)) ?? (await readFreeList(path, { encoding: options?.encoding }));
  if (lines.length === 0) throw new InputError(`${path} names no class. Write one class name on each line.`);
  const classes = lines.map(({ line, name, id, colour: text }, index): MaskClass => {
    const colour = text === undefined ? undefined : parseColour(text);
    const flaw =
      name === "" ? "no name" : text !== undefined && colour === undefined && `no valid colour (${quoted(text)})`;
    if (flaw) throw new InputError(`${path}, line ${line} has ${flaw}. Give it one, or remove it.`);
    return { name: name.normalize("NFC"), id: Number(id ?? index), colour };
  });
  for (const key of ["name", "id", "colour"] as const) {
    const lineOf = new Map<unknown, number>();
    classes.forEach(({ [key]: value }, index) => {
      const [earlier, { line }] = [lineOf.get(value), lines[index]!];
      if (earlier) throw new InputError(`${path}, lines ${earlier} and ${line} have the same ${key}. Change one.`);
      if (value !== undefined) lineOf.set(value, line);
    });
  }
  return classes;
}

async function readFreeList(path: string, options?: TextOptions): Promise<ClassLine[]> {
  const all = (await readLines(await openTextFile(path, options))).map((text, index) => ({
    number: index + 1,
    text: bare(text),
  }));
  const lines = withoutHeader(
    path,
    all.filter(({ text }) => text !== "" && !COMMENT.test(text)),
  );
  const coloured = splitOff(path, lines, WITH_COLOUR, "colour");
  const numbered = splitOff(path, coloured ?? lines, WITH_ID, "id");
  return (numbered ?? coloured ?? lines).map(({ number, text }, index) => ({
    line: number,
    name: text,
    id: numbered?.[index]!.mark,
    colour: coloured?.[index]!.mark,
  }));
}

function bare(text: string): string {
  return text.replaceAll("\u200b", "").replace(/^[\s,;"]+|[\s,;:"]+$/g, "");
}

function withoutHeader(path: string, lines: Line[]): Line[] {
  const wordsOf = ({ text }: Line) => text.split(/[\s,;:|"'_]+/);
  const at = lines.slice(0, 5).findIndex((line) => wordsOf(line).every((word) => HEADER_WORD.test(word)));
  const rest = lines.slice(at + 1);
  if (at < 0 || rest.length === 0) return lines;
  const header = lines[at]!;
  const channels = wordsOf(header).filter((word) => /^([rgb]|red|green|blue)$/i.test(word));
  if (channels.length === 3 && channels.map((word) => word[0]!.toLowerCase()).join("") !== "rgb") {
    throw new InputError(`${path}, line ${header.number}: put the colour columns in the order red, green, blue.`);
  }
  const isMarked = ({ text }: Line) => [...WITH_COLOUR, ...WITH_ID].some((pattern) => pattern.test(text));
  if (rest.every(isMarked)) return rest;
  // Taking a heading for a class, or a class for a heading, would shift every id by one.
  if (at > 0 || !/^(class|label|name)/i.test(header.text)) return lines;
  throw new InputError(
    `${path}, line ${header.number}: ${quoted(header.text)} could be a heading or class 0. Remove it, or start every line with its id, as in "0 background".`,
  );
}

/** Each line without its colour or id, where the lines have them. */
function splitOff(path: string, lines: Line[], forms: RegExp[], what: string) {
  const misfits = forms.map((form) => lines.filter(({ text }) => !form.test(text)));
  const form = forms[misfits.findIndex(({ length }) => length === 0)];
  if (form) {
    return lines.map(({ number, text }) => {
      const { rest, mark } = form.exec(text)!.groups!;
      return { number, text: bare(rest!), mark: mark! };
    });
  }
  const odd = misfits.find(({ length }) => length <= lines.length / 2)?.[0];
  if (!odd) return undefined;
  throw new InputError(
    `${path}, line ${odd.number} (${quoted(odd.text)}) has no valid ${what}, as the other lines do. Give it one, or remove it.`,
  );
}
