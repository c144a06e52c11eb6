interface SavedAttribute {
  i?: number | string;
  f?: number;
  b?: boolean;
  s?: string | number[];
  type?: number | string;
  list?: { i?: (number | string)[]; s?: (string | number[])[] };
  shape?: { dim?: { size?: number | string }[] };
}

/** A node of a TensorFlow GraphDef, as JSON. */
export interface GraphNode {
  name: string;
  op: string;
  input?: string[];
  attr?: Record<string, SavedAttribute | undefined>;
}

function decoded(text: string | number[]): string {
  return (typeof text === "string" ? Buffer.from(text, "base64") : Buffer.from(text)).toString();
}

export function textOf(node: GraphNode, key: string): string | undefined {
  const text = node.attr?.[key]?.s;
  return text === undefined ? undefined : decoded(text);
}

export function textsOf(node: GraphNode, key: string): string[] {
  return node.attr?.[key]?.list?.s?.map(decoded) ?? [];
}

export function numberOf(node: GraphNode, key: string, absent = 0): number {
  const attribute = node.attr?.[key];
  return Number(attribute?.f ?? attribute?.i ?? absent);
}

export function numbersOf(node: GraphNode, key: string): number[] {
  return node.attr?.[key]?.list?.i?.map(Number) ?? [];
}

export function flagOf(node: GraphNode, key: string): boolean {
  return node.attr?.[key]?.b ?? false;
}
