import { openTable } from "../../../data/tables/table.js";
import type { TextOptions } from "../../../data/tables/text-file.js";
import { InputError } from "../../../errors.js";
import { quoted } from "../../../wording.js";

/** A line of a class list, cut into its parts. */
export interface ClassLine {
  line: number;
  name: string;
  id?: string | undefined;
  colour?: string | undefined;
}

const optional = (...names: string[]) => ({ names: [names], optional: true });

const COLUMNS = {
  name: { names: [["name", "class name", "label name"], ["class"], ["label"], ["category"]] },
  id: optional("id", "index", "class id", "label id", "value", "pixel value"),
  colour: optional("color", "colour", "rgb", "hex"),
  red: optional("r", "red"),
  green: optional("g", "green"),
  blue: optional("b", "blue"),
};

/** The lines of a class list whose header names its columns, or undefined for any other list. */
export async function readClassTable(path: string, options?: TextOptions): Promise<ClassLine[] | undefined> {
  const table = await openTable(path, COLUMNS, options);
  const { name, id, colour, red, green, blue } = table.columns;
  const channels = [red, green, blue].filter((column) => column !== undefined);
  if (name === undefined || (id ?? colour ?? channels[0]) === undefined) return undefined;
  if (channels.length % 3 !== 0) throw new InputError(`${path} lacks one of the columns r, g and b. Add it.`);
  const lines: ClassLine[] = [];
  for await (const { line, cells } of table.rows()) {
    const numberIn = (column: number) => {
      const text = (cells[column] ?? "").normalize("NFKC");
      if (/^\d+([.,]0+)?$|^\d\.\d+e\+?\d+$/i.test(text)) return String(Number(text.replace(",", ".")));
      throw new InputError(
        `${path}, line ${line}: ${quoted(text)} is not a whole number. Correct it, or remove the line.`,
      );
    };
    lines.push({
      line,
      name: cells[name] ?? "",
      id: id === undefined ? undefined : numberIn(id),
      colour:
        channels.length > 0 ? channels.map(numberIn).join() : colour === undefined ? undefined : (cells[colour] ?? ""),
    });
  }
  return lines;
}
