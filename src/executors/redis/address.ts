import type { RedisOptions } from "ioredis";
import { isIP } from "node:net";
import { InputError } from "../../errors.js";

/** A Redis server, and the part of its key space that one cluster uses. */
export interface ClusterAddress {
  url: string;
  prefix: string;
}

export interface Server {
  host: string;
  port: number;
}

/** With the nodes of a Redis Cluster, where the address has several. */
type Settings = RedisOptions & { nodes?: Server[] };

const URL_FORM =
  "Expected redis://[user:password@]host[:port][/database], with further hosts after commas for Redis Cluster, or redis+sentinel://host[:port],.../name for Sentinel; " +
  "rediss stands for TLS. Percent-encode any of / ? # % in a password.";

const URL_PARTS = /^[a-z+-]+:\/\/(?:([^/?#]*)@)?([^/?#@]+)([^?#@]*)(?:\?([^#@]*))?$/is;
const SCHEME = /^(?:redis|valkey)(s?)([+-]sentinel)?$/i;
const SERVER = /^(?:([\w.-]+)|\[([0-9a-f:.]+)\])(?::(\d{1,5}))?$/i;

/** The address without its passwords. Text that is not an address is hidden whole, as it may hold one anywhere. */
export function redactUrl(url: string): string {
  if (typeof optionsOf(url) !== "object") return `${/^[a-z+-]+:\/\//i.exec(url)?.[0] ?? ""}***`;
  return url.replace(/\/\/([\w.%-]*:)?[^/]*@/s, "//$1***@").replace(/=.*/s, "=***");
}

/** Parsed here and not by ioredis, whose errors quote the address and which takes any option from a query string. */
export function parseUrl(url: string): Settings {
  const options = optionsOf(url);
  if (typeof options === "object") return options;
  throw new InputError(`"${redactUrl(url)}" is not a Redis address${options ? `: ${options}` : ""}. ${URL_FORM}`);
}

/** Or else what is wrong, where that can be said without quoting what may be a password. */
function optionsOf(url: string): Settings | string | undefined {
  const [, scheme] = /^([a-z+-]+):\/\//i.exec(url) ?? [];
  const [, login = "", hosts = "", path = "", query = ""] = URL_PARTS.exec(url) ?? [];
  const [isKnown, hasTls, isSentinel] = SCHEME.exec(scheme ?? "") ?? [];
  if (!isKnown) return scheme && `the scheme ${scheme}:// is not supported`;
  const servers = hosts.split(",").map((server) => {
    const [, name, ip, port = isSentinel ? 26379 : 6379] = SERVER.exec(server) ?? [];
    return { host: name ?? ip ?? "", port: Number(port) };
  });
  if (servers.some(({ host, port }) => !host || port > 65535)) return undefined;
  const { name, db } =
    (isSentinel ? /^\/(?<name>[\w.-]+)(\/(?<db>\d*))?$/ : /^(\/(?<db>\d*))?$/).exec(path)?.groups ?? {};
  if (isSentinel && !name) return "the name of the primary must follow the hosts";
  if (!name && db === undefined && path) return "what follows the host is not the number of a database";
  const sentinelPassword = isSentinel && /^sentinelPassword=([^&]*)$/.exec(query)?.[1];
  const option = /(?:^|&)(?!sentinelPassword=)(\w+)=/.exec(query)?.[1];
  if (query && !sentinelPassword) return `${option ? `the option ?${option}` : "its query"} is not supported`;
  // As in redis-cli, a lone word before the @ is a password.
  const [, username = "", password = ""] = /^(?:([^:]*):)?(.*)$/s.exec(login)!;
  try {
    const user = {
      username: decodeURIComponent(username),
      password: decodeURIComponent(password),
      db: Number(db ?? 0),
    };
    const { host } = servers[0]!;
    const nodes = servers.length > 1 && { nodes: servers };
    if (!name)
      return { ...servers[0], ...nodes, ...user, ...(hasTls && { tls: isIP(host) ? {} : { servername: host } }) };
    const tls = hasTls && { tls: {}, sentinelTLS: {}, enableTLSForSentinelMode: true };
    return { ...user, ...tls, name, sentinels: servers, sentinelPassword: decodeURIComponent(sentinelPassword || "") };
  } catch {
    return undefined;
  }
}

export function checkPrefix(prefix: string): void {
  if (/^\w[\w.:-]{0,99}$/.test(prefix.replace(/\{([^{}]+)\}/, "$1"))) return;
  throw new InputError(
    `--redis-prefix ${JSON.stringify(prefix)} is not usable. Give up to 100 letters, digits and the signs _ . : -`,
  );
}

/** What to type on another machine to join the cluster. */
export function workerCommand({ url, prefix }: ClusterAddress): string {
  const shown = redactUrl(url);
  const address = /[*[?]/.test(shown) ? `"${shown}"` : shown;
  return `headstart worker --redis ${address}${prefix === "headstart" ? "" : ` --redis-prefix ${prefix.includes("{") ? `"${prefix}"` : prefix}`}`;
}
