// The proxy variables, read as curl and the hub's own client read them.
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

const variable = (...names: string[]) =>
  names.flatMap((name) => process.env[name] || process.env[name.toUpperCase()] || [])[0] ?? "";

/** The proxy's URL, or "" for none. A plain server on this machine is never behind one. */
export function proxyFor({ protocol, hostname, port }: URL): string {
  const scheme = protocol.slice(0, -1);
  if (scheme === "http" && LOOPBACK.test(hostname)) return "";
  const isExempt = (entry: string) => {
    const [, host = "", ownPort] = /^(?:\*?\.)?(.*?)(?::(\d+))?$/.exec(entry)!;
    const isHost = hostname === host || hostname === `[${entry}]` || hostname.endsWith(`.${host}`);
    return (
      entry === "*" ||
      (isHost && (!ownPort || hostname === `[${entry}]` || ownPort === (port || (scheme === "http" ? "80" : "443"))))
    );
  };
  if (
    variable("npm_config_no_proxy", "no_proxy")
      .toLowerCase()
      .split(/[,\s]+/)
      .filter(Boolean)
      .some(isExempt)
  )
    return "";
  const proxy = variable(`npm_config_${scheme}_proxy`, `${scheme}_proxy`, "npm_config_proxy", "all_proxy");
  return proxy === "" || proxy.includes("://") ? proxy : `http://${proxy}`;
}
