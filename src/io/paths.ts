// Node's functions of paths, which also take the address of a bucket. A key is never tidied: `a//b` and `a/b` differ.
import path from "node:path";

export const isInBucket = (place: string) => /^s3:\/\//i.test(place);

const trimmed = (address: string) => `s3${address.slice(2).replace(/(?<=[^/:])\/+$/, "")}`;

export function join(first: string, ...rest: string[]): string {
  return isInBucket(first) ? [trimmed(first), ...rest.filter(Boolean)].join("/") : path.join(first, ...rest);
}

export function resolve(first: string, name = ""): string {
  return isInBucket(name) ? trimmed(name) : isInBucket(first) ? join(first, name) : path.resolve(first, name);
}

/** With forward slashes. Where only one of the two is in a bucket, it is `to` itself. */
export function relative(from: string, to: string): string {
  if (!isInBucket(from) && !isInBucket(to)) return path.relative(from, to).replaceAll(path.sep, "/");
  return `${to}/`.startsWith(`${from}/`) ? to.slice(from.length + 1) : to;
}
