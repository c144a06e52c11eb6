// What the dashboard and the model's server share.
import { once } from "node:events";
import type { Server } from "node:http";
import { isIP, type AddressInfo } from "node:net";
import { hostname } from "node:os";
import { codeOf, InputError, messageOf } from "../errors.js";

export const SAFE_HEADERS = new Map([
  ["Cache-Control", "no-store"],
  // Each page carries the rest of its policy itself.
  ["Content-Security-Policy", "frame-ancestors 'none'"],
  ["Cross-Origin-Resource-Policy", "same-origin"],
  ["Referrer-Policy", "no-referrer"],
  ["X-Content-Type-Options", "nosniff"],
]);

export const isLoopback = (address: string) => /^(localhost|127(\.\d+){3}|::1)$/i.test(address);

/** Resolves with the address to show. */
export async function listen(server: Server, { host, port }: { host: string; port: number }): Promise<string> {
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    if (codeOf(error) === "EADDRINUSE") {
      throw new InputError(`Port ${port} is in use on ${host}. Choose another with --port, or 0 for any free one.`);
    }
    throw new InputError(`Cannot listen on ${host}, port ${port} (${messageOf(error)}). Check --host and --port.`);
  }
  // A connection that cannot be accepted must not end the process.
  server.on("error", () => undefined);
  const shown = ["0.0.0.0", "::"].includes(host) ? "localhost" : isIP(host) === 6 ? `[${host}]` : host;
  return `http://${shown}:${(server.address() as AddressInfo).port}/`;
}

/**
 * Another site can point its own name at this machine, and so read the page through a visitor's browser. It cannot
 * do that with an IP address. The port is not checked, as a tunnel changes it.
 */
export function isOwnName(header: string, host: string, further: readonly string[] = []): boolean {
  const [, bracketed, plain] = /^(?:\[([\da-f:.]+)\]|([^:]+))(?::\d+)?$/.exec(header.toLowerCase()) ?? [];
  const name = bracketed ?? plain ?? "";
  if (isLoopback(name) || [host, ...further].some((own) => own.toLowerCase() === name)) return true;
  return !isLoopback(host) && (isIP(name) !== 0 || name === hostname().toLowerCase());
}
