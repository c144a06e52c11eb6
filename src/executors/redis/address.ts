import { isIP } from "node:net";
import type { RedisOptions } from "ioredis";
import { InputError } from "../../errors.js";

/** A Redis server, and the part of its key space that one cluster uses. */
export interface ClusterAddress {
  url: string;
  prefix: string;
}

const URL_FORM =
  "Expected redis://[user:password@]host[:port][/database], or rediss:// for TLS. " +
  "Percent-encode any of / ? # % in a password.";

/** The address without its password. Text that is not a plain address is hidden whole, as it may hold one anywhere. */
export function redactUrl(url: string): string {
  const [, scheme = "", rest = ""] = /^([a-z]+:\/\/)?(.*)$/is.exec(url)!;
  const at = rest.lastIndexOf("@");
  const user = /^[\w.%-]*:/.exec(rest)?.[0] ?? "";
  const server = rest.slice(at + 1);
  const isPlain = /^([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?(\/\d*)?$/i.test(server) && !/\?.*=.*@/s.test(rest);
  return isPlain ? `${scheme}${at < 0 ? "" : `${user}***@`}${server}` : `${scheme}***`;
}

/** Parsed here and not by ioredis, whose errors quote the address and which takes any option from a query string. */
export function parseUrl(url: string): RedisOptions {
  try {
    const { protocol, hostname, port, pathname, search, hash, username, password } = new URL(url);
    if (/^rediss?:$/.test(protocol) && hostname && /^(\/\d*)?$/.test(pathname) && !search && !hash) {
      const host = hostname.replace(/^\[|\]$/g, "");
      // As in redis-cli, a lone word before the @ is a password.
      const hasUser = /^[^/]*\/\/[^@]*:.*@/s.test(url);
      return {
        host,
        port: Number(port || 6379),
        db: Number(pathname.slice(1)),
        username: decodeURIComponent(hasUser ? username : ""),
        password: decodeURIComponent(hasUser ? password : username),
        ...(protocol === "rediss:" && { tls: isIP(host) ? {} : { servername: host } }),
      };
    }
  } catch {
    // Reported below: the parser's own error holds the password.
  }
  throw new InputError(`"${redactUrl(url)}" is not a Redis address. ${URL_FORM}`);
}

export function checkPrefix(prefix: string): void {
  if (/^\w[\w.:-]{0,99}$/.test(prefix)) return;
  throw new InputError(
    `--redis-prefix ${JSON.stringify(prefix)} is not usable. Give up to 100 letters, digits and the signs _ . : -`,
  );
}

/** What to type on another machine to join the cluster. */
export function workerCommand({ url, prefix }: ClusterAddress): string {
  const shown = redactUrl(url);
  const address = /[*[]/.test(shown) ? `"${shown}"` : shown;
  return `headstart worker --redis ${address}${prefix === "headstart" ? "" : ` --redis-prefix ${prefix}`}`;
}
