import { randomUUID } from "node:crypto";
import { MIMEType } from "node:util";
import { Refusal } from "./refusal.js";

/** What follows a delimiter: two hyphens after the last, and else the end of its line. */
const AFTER_DELIMITER = /^(?:--|[ \t]*\r\n)/;
const LONGEST_PADDING = 80;
// A body of nothing but delimiters would take many times its size in memory.
const MOST_PARTS = 1000;

/** The file in a multipart body. Its name is only ever given back. */
export async function onlyFileIn(body: Buffer, type: string) {
  const form = await formIn(body, type).catch((error: unknown) => {
    throw error instanceof Refusal ? error : new Refusal(400, "The multipart body is damaged. Check its boundary.");
  });
  const files = [...form.values()].filter((part) => typeof part !== "string");
  if (files.length !== 1)
    throw new Refusal(400, `The upload has ${files.length} files. Send one image in each request.`);
  return { path: files[0]!.name, bytes: new Uint8Array(await files[0]!.arrayBuffer()) };
}

/** Node's parser ends a part wherever the boundary's letters occur, so it is given a boundary that occurs nowhere. */
async function formIn(body: Buffer, type: string): Promise<FormData> {
  const boundary = new MIMEType(type).params.get("boundary");
  if (!boundary) throw new Error("no boundary");
  const unique = randomUUID();
  const [opening, lineEnd] = [Buffer.from(`--${unique}\r\n`), Buffer.from("\r\n")];
  const parts = partsOf(body, boundary).flatMap((part) => [opening, part, lineEnd]);
  const headers = { "Content-Type": `multipart/form-data; boundary=${unique}` };
  return new Response(Buffer.concat([...parts, Buffer.from(`--${unique}--\r\n`)]), { headers }).formData();
}

/** Each with its headers. What comes before the first and after the last is ignored, as RFC 2046 says. */
function partsOf(body: Buffer, boundary: string): Buffer[] {
  const delimiter = Buffer.from(`\r\n--${boundary}`, "latin1");
  // The first needs no line before it.
  const isAtStart = body.subarray(0, delimiter.length - 2).equals(delimiter.subarray(2));
  const parts: Buffer[] = [];
  let start: number | undefined;
  for (
    let at = isAtStart ? -2 : body.indexOf(delimiter);
    at !== -1;
    at = body.indexOf(delimiter, at + delimiter.length)
  ) {
    const end = at + delimiter.length;
    const [after] = AFTER_DELIMITER.exec(body.toString("latin1", end, end + LONGEST_PADDING)) ?? [];
    if (!after) continue;
    if (start !== undefined) parts.push(body.subarray(start, at));
    if (parts.length > MOST_PARTS)
      throw new Refusal(400, `The upload has over ${MOST_PARTS} fields. Send only the image.`);
    if (after === "--") return parts;
    start = end + after.length;
  }
  throw new Error("no last delimiter");
}
