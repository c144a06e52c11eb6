import { open } from "node:fs/promises";
import { InputError } from "../../errors.js";
import { fromFloat16 } from "../../io/float16.js";
import { type NpyHeader, parseNpyHeader } from "../../io/npy.js";
import { readBytes } from "../sources/disk.js";
import { kindOf } from "../sources/sources.js";
import { readNpyLabels } from "./npy-labels.js";
import { openTextFile, readLines, type TextOptions } from "./text-file.js";

export interface Embeddings {
  rows: number;
  dimension: number;
  /** One a row, in Unicode NFC. */
  labels: string[];
  /** The rows in order, each block in memory of its own. Throws on reaching a value that is not finite. */
  blocks(rowsPerBlock: number): AsyncIterable<Float32Array>;
}

interface Matrix extends NpyHeader {
  path: string;
  rows: number;
  dimension: number;
  valueBytes: number;
}

const VALUE_BYTES = new Map([
  ["float16", 2],
  ["float32", 4],
  ["float64", 8],
]);
/** Fortran order costs one read a column, so many rows are fetched at a time. */
const STRIPE_BYTES = 2 ** 26;

/** Opens a rows × features `.npy` array and its labels: another array, or a text file with one a line. */
export async function openEmbeddings(npyPath: string, labelsPath: string, text: TextOptions = {}): Promise<Embeddings> {
  const matrix = await openMatrix(npyPath);
  const { rows, dimension } = matrix;
  const labels = await readLabels(labelsPath, matrix, text);
  return { rows, dimension, labels, blocks: (rowsPerBlock) => readBlocks(matrix, rowsPerBlock) };
}

async function openMatrix(path: string): Promise<Matrix> {
  if ((await kindOf(path)) === "folder") throw new InputError(`${path} is a folder. Name a .npy file.`);
  const file = await open(path);
  try {
    const header = parseNpyHeader(await readBytes(file.fd, 0, 2 ** 16), path);
    const valueBytes = VALUE_BYTES.get(header.type);
    if (!valueBytes) {
      throw new InputError(
        `${path} holds ${header.type} values, not float16, float32 or float64. Save array.astype("float32").`,
      );
    }
    // Pooled outputs often keep axes of length 1, as in (rows, 512, 1, 1).
    const [rows = 0, ...axes] = header.shape;
    const dimension = axes.reduce((product, length) => product * length, 1);
    if (axes.length === 0 || axes.filter((length) => length > 1).length > 1 || rows * dimension === 0) {
      throw new InputError(
        `${path} has the shape (${header.shape.join(", ")}). Save one row of features for each example: (rows, features).`,
      );
    }
    const expected = header.dataOffset + rows * dimension * valueBytes;
    const { size } = await file.stat();
    if (size !== expected) {
      const cause = size < expected ? "It is truncated; copy or save it again" : "Save one array to a file";
      throw new InputError(`${path} has ${size} bytes, but ${rows} × ${dimension} values need ${expected}. ${cause}.`);
    }
    return { ...header, path, rows, dimension, valueBytes };
  } finally {
    await file.close();
  }
}

async function readLabels(
  path: string,
  { rows, dimension, path: npyPath }: Matrix,
  text: TextOptions,
): Promise<string[]> {
  const listed = await readNpyLabels(path);
  const lines = listed ?? (await readLines(await openTextFile(path, text)));
  const labels = listed ?? lines.map(unquoted);
  // Dropping a blank line could shift every later label by a row, and still give the right count.
  const blank = labels.indexOf("");
  if (blank >= 0) throw new InputError(`${path}, line ${blank + 1} is blank. Give one label a line, with no gaps.`);
  const tabbed = lines.findIndex((line) => line.includes("\t"));
  if (tabbed >= 0)
    throw new InputError(`${path}, line ${tabbed + 1} has several columns. Give only the label on each line.`);
  if (labels.length === rows) return labels;
  let fix = "Give one label a line, in the order of the rows.";
  if (labels.length === rows + 1 && !listed) fix = `If the first line ("${labels[0]}") is a header, remove it.`;
  else if (labels.length === dimension) fix = "The array seems to be transposed; save array.T.";
  throw new InputError(`${path} has ${labels.length} labels, but ${npyPath} has ${rows} rows. ${fix}`);
}

/** A spreadsheet quotes a label that has a comma, even in a file of one column. */
function unquoted(line: string): string {
  return (/^"((?:[^"]|"")*)"$/.exec(line)?.[1]!.replaceAll('""', '"').trim() ?? line).normalize();
}

async function* readBlocks(matrix: Matrix, rowsPerBlock: number): AsyncGenerator<Float32Array> {
  const { rows, dimension, fortranOrder } = matrix;
  const blocksPerStripe = fortranOrder ? Math.max(1, Math.floor(STRIPE_BYTES / (4 * dimension * rowsPerBlock))) : 1;
  const file = await open(matrix.path);
  try {
    for (let first = 0; first < rows; first += blocksPerStripe * rowsPerBlock) {
      const count = Math.min(blocksPerStripe * rowsPerBlock, rows - first);
      const stripe = fortranOrder
        ? await readColumns(file.fd, matrix, first, count)
        : await readValues(file.fd, matrix, first * dimension, count * dimension);
      checkFinite(stripe, matrix, first);
      if (count <= rowsPerBlock) yield stripe;
      else {
        const length = rowsPerBlock * dimension;
        for (let start = 0; start < stripe.length; start += length) yield stripe.slice(start, start + length);
      }
    }
  } finally {
    await file.close();
  }
}

async function readValues(descriptor: number, matrix: Matrix, first: number, count: number): Promise<Float32Array> {
  const { valueBytes, dataOffset, bigEndian, path } = matrix;
  const bytes = await readBytes(descriptor, dataOffset + first * valueBytes, count * valueBytes);
  if (bytes.length < count * valueBytes) throw new InputError(`${path} shrank while it was read. Import it again.`);
  if (valueBytes === 2) return fromFloat16(new Uint16Array((bigEndian ? bytes.swap16() : bytes).buffer));
  if (valueBytes === 4) return new Float32Array((bigEndian ? bytes.swap32() : bytes).buffer);
  return new Float32Array(new Float64Array((bigEndian ? bytes.swap64() : bytes).buffer));
}

async function readColumns(descriptor: number, matrix: Matrix, first: number, count: number): Promise<Float32Array> {
  const { rows, dimension } = matrix;
  const values = new Float32Array(count * dimension);
  // Sixteen columns at a time fill whole cache lines of the result.
  for (let left = 0; left < dimension; left += 16) {
    const columns = await Promise.all(
      Array.from({ length: Math.min(16, dimension - left) }, (_, i) =>
        readValues(descriptor, matrix, (left + i) * rows + first, count),
      ),
    );
    for (let row = 0; row < count; row++) {
      for (let i = 0; i < columns.length; i++) values[row * dimension + left + i] = columns[i]![row]!;
    }
  }
  return values;
}

function checkFinite(values: Float32Array, { path, dimension }: Matrix, firstRow: number): void {
  for (let i = 0; i < values.length; i++) {
    if (Number.isFinite(values[i])) continue;
    const what = Number.isNaN(values[i]) ? "NaN" : "a value that is infinite in float32";
    const place = `row ${firstRow + Math.floor(i / dimension)}, column ${i % dimension} (counted from 0)`;
    throw new InputError(`${path} has ${what} in ${place}. Repair such rows, or remove them and their labels.`);
  }
}
