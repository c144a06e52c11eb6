/** So that similar images cannot chain into one huge group. */
const LARGEST_GROUP = 48;

/** Groups of the numbers from 0, which grow beyond `LARGEST_GROUP` only where a join allows it. */
export class DisjointSets {
  readonly #parents: Int32Array;
  readonly #sizes: Int32Array;

  constructor(count: number) {
    this.#parents = Int32Array.from({ length: count }, (_, member) => member);
    this.#sizes = new Int32Array(count).fill(1);
  }

  lowestOf(member: number): number {
    while (this.#parents[member] !== member) member = this.#parents[member]!;
    return member;
  }

  sizeOf(member: number): number {
    return this.#sizes[this.lowestOf(member)]!;
  }

  mayJoin(one: number, other: number, largest = LARGEST_GROUP): boolean {
    return this.lowestOf(one) !== this.lowestOf(other) && this.sizeOf(one) + this.sizeOf(other) <= largest;
  }

  join(one: number, other: number, largest = LARGEST_GROUP): void {
    if (!this.mayJoin(one, other, largest)) return;
    const [low, high] = [this.lowestOf(one), this.lowestOf(other)].sort((a, b) => a - b) as [number, number];
    this.#parents[high] = low;
    this.#sizes[low]! += this.#sizes[high]!;
  }
}

const ROBOFLOW = /(_(jpe?g|png|bmp|webp|tiff?))?\.rf\.[\da-z]{6,}$/;
const CHANGE = String.raw`aug(mented)?|[hv]?flip(ped)?([_-]?(lr|tb|ud|h|v|horizontal|vertical))?|mirror(ed)?|rot(ated?)?|blur(red)?|noisy?|noise|zoom(ed)?|shift(ed)?|bright(ness)?|copy`;
const CHANGED = new RegExp(
  String.raw`([ _-]+(${CHANGE})([ _-]?\(?\d+(deg)?\)?)?)+$|^(aug(mented)?|flipped|rotated|copy of)[ _-]`,
);

const stemOf = ({ path }: { path: string }) =>
  path
    .slice(path.lastIndexOf("/") + 1)
    .replace(/\.\w+$/, "")
    .toLowerCase();

export const isFromRoboflow = (example: { path: string }) => ROBOFLOW.test(stemOf(example));

/** Examples of one label whose names say that they were made from the same photo. */
export function copiesByName<Example extends { path: string; label: string }>(
  examples: readonly Example[],
): Example[][] {
  const originalOf = (example: Example) => stemOf(example).replace(ROBOFLOW, "").replace(CHANGED, "");
  // Numbers start again in each folder, but Roboflow deals one photo's copies to its splits.
  const sourceOf = (example: Example) => {
    const folder = isFromRoboflow(example) ? "" : example.path.slice(0, example.path.lastIndexOf("/") + 1);
    return [example.label, folder, originalOf(example)].join("\0");
  };
  const groups = new Map<string, Example[]>();
  for (const example of examples) if (originalOf(example) !== stemOf(example)) groups.set(sourceOf(example), []);
  if (groups.size > 0) for (const example of examples) groups.get(sourceOf(example))?.push(example);
  // A name that so many share, such as "image", says nothing.
  return [...groups.values()].filter(({ length }) => length > 1 && length <= LARGEST_GROUP);
}
