type Rows = () => Iterable<number[]>;

const rowsBehind = new WeakMap<() => unknown, Rows>();

/** Gives an object a large matrix that is built only if a program reads it. `jsonPieces` writes it row by row. */
export function addLazyMatrix(target: object, name: string, rows: Rows): void {
  let matrix: unknown;
  const get = () => (matrix ??= [...rows()]);
  rowsBehind.set(get, rows);
  Object.defineProperty(target, name, {
    get,
    set: (value: unknown) => (matrix = value),
    enumerable: true,
    configurable: true,
  });
}

/** JSON and a final newline in pieces, so that its size has no limit. A list of numbers stays on one line. */
export function* jsonPieces(value: unknown, indent = ""): Generator<string> {
  let piece = "";
  for (const part of partsOf(value, indent && "\n", indent)) {
    if ((piece += part).length < 2 ** 16) continue;
    yield piece;
    piece = "";
  }
  yield `${piece}\n`;
}

function* partsOf(value: unknown, newLine: string, indent: string): Generator<string> {
  const isFlat = typeof value !== "object" || value === null || (Array.isArray(value) && typeof value[0] === "number");
  if (isFlat) return void (yield JSON.stringify(value) ?? "null");
  const isList = Symbol.iterator in value;
  const [open, close] = isList ? "[]" : "{}";
  let count = 0;
  for (const entry of isList ? (value as Iterable<unknown>) : fieldsOf(value)) {
    const [key, item] = isList ? ["", entry] : (entry as [string, unknown]);
    yield `${count++ > 0 ? "," : open}${newLine}${indent}${key && `${key}:${indent && " "}`}`;
    yield* partsOf(item, newLine + indent, indent);
  }
  yield count > 0 ? `${newLine}${close}` : `${open}${close}`;
}

function* fieldsOf(value: object): Generator<[quotedKey: string, item: unknown]> {
  for (const [key, field] of Object.entries(Object.getOwnPropertyDescriptors(value))) {
    // eslint-disable-next-line @typescript-eslint/unbound-method -- the getter is only looked up
    const item: unknown = field.get ? rowsBehind.get(field.get)?.() : field.value;
    if (field.enumerable && item !== undefined) yield [JSON.stringify(key), item];
  }
}
