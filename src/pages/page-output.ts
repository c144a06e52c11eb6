import { mkdir, readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { codeOf, InputError, messageOf } from "../errors.js";
import { writeFileAtomic } from "../io/atomic-file.js";
import { flag, text } from "../options.js";

export const pageOptions = {
  out: text("page.html").optional().describe("also write the findings as a page"),
  force: flag("replace that page if it exists"),
};

/** Where `--out` puts a page: the file that it names, or `report.html` in the folder that it names. */
export function pagePath(out: string): string {
  return /\.html?$/i.test(out) ? out : join(out, "report.html");
}

/** Checks, before the work is done, that its page can be written. Returns the function that writes it. */
export async function reservePage({ out, force }: { out?: string | undefined; force: boolean }) {
  if (out === undefined) return undefined;
  const path = pagePath(out);
  const refuse = (error: unknown) => {
    throw new InputError(`Cannot write ${path}: ${messageOf(error)}. Choose another --out.`);
  };
  const existing = await readFile(path).catch((error: unknown) =>
    codeOf(error) === "ENOENT" ? undefined : refuse(error),
  );
  if (existing && !force)
    throw new InputError(`${path} already exists. Choose another --out, or add --force to replace it.`);
  return (html: string) =>
    mkdir(dirname(path), { recursive: true })
      .then(() => writeFileAtomic(path, html))
      .catch(refuse);
}
