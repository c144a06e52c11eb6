// One HTTP request for a model's file, with the credentials and the proxy that apply to its address.
import type { Response } from "undici";
import { hubToken, isOnHub } from "./hub-settings.js";
import { proxyFor } from "./proxy.js";

/** `fetch` follows redirects, and drops the credentials at one that leads to another origin. */
export async function request<Result>(
  address: string,
  { headers, signal }: { headers: Record<string, string>; signal: AbortSignal },
  use: (response: Response) => Promise<Result>,
): Promise<Result> {
  const { Agent, fetch, Pool, ProxyAgent } = await import("undici");
  const url = new URL(address);
  const authorization = authorizationFor(url);
  // `fetch` refuses a URL with credentials in it.
  url.username = url.password = "";
  // Asked for each host, as a redirect may lead to one with another rule.
  const dispatcher = new Agent({
    factory(origin, options) {
      const proxy = proxyFor(new URL(origin));
      return proxy ? new ProxyAgent(proxy) : new Pool(origin, options);
    },
  });
  try {
    return await use(
      await fetch(url, { headers: { ...headers, ...(authorization && { authorization }) }, signal, dispatcher }),
    );
  } finally {
    await dispatcher.destroy();
  }
}

function authorizationFor(url: URL): string | undefined {
  if (url.username)
    return `Basic ${Buffer.from(decodeURIComponent(`${url.username}:${url.password}`)).toString("base64")}`;
  const found = isOnHub(url.href) ? hubToken() : undefined;
  return found && `Bearer ${found.token}`;
}
