const ADDRESS = /\b((?:redis|valkey)s?(?:[+-]sentinel)?|https?):\/\/\S*[^\s.,;:)"']/gi;

/** JSON that can be passed on: no Redis address, and no web address's user, password or query. */
export function redactedJson(value: unknown): string {
  return JSON.stringify(value, (_key, item: unknown) =>
    typeof item === "string" && item.includes("://") ? item.replace(ADDRESS, redacted) : item,
  );
}

function redacted(address: string, scheme: string): string {
  if (!/^http/i.test(scheme)) return "<Redis address>";
  return address.replace(/\/\/[^/?#]*@/, "//").replace(/[?#].*/, "");
}
