import { existsSync } from "node:fs";

/** The installed package's folder. This file, and any bundle that holds it, lies two folders down. */
export const PACKAGE_ROOT = new URL("../../", import.meta.url);

/** A file of another package. A checkout has that installed, and a packed Headstart has a copy of the file. */
export function vendoredFile(path: string): URL {
  const copy = new URL(`vendor/${path}`, PACKAGE_ROOT);
  return existsSync(copy) ? copy : new URL(`node_modules/${path}`, PACKAGE_ROOT);
}
