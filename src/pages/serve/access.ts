import { timingSafeEqual } from "node:crypto";
import type { MiddlewareHandler } from "hono";
import { InputError } from "../../errors.js";
import { sha256 } from "../../io/sha256.js";
import { isOwnName } from "../listening.js";
import { Refusal } from "./refusal.js";

export interface Access {
  host: string;
  allowHost?: string | undefined;
  allowOrigin?: string | undefined;
  token: string | undefined;
}

const listed = (text = "") => text.split(",").flatMap((item) => item.trim() || []);

export function originsOf({ allowOrigin }: Access): string[] {
  return listed(allowOrigin).map((text) => {
    if (text === "*") return text;
    if (/^https?:\/\/[^/*]+\/?$/i.test(text) && URL.canParse(text)) return new URL(text).origin;
    throw new InputError(`--allow-origin has "${text}". Give a site such as https://example.com:8443, or *.`);
  });
}

const withoutPort = (site: string) => site.replace(/:\d+$/, "");

function namesOf({ allowHost }: Access): string[] {
  return listed(allowHost).map((text) => {
    if (/^[\w.-]+(:\d+)?$/.test(text)) return withoutPort(text).toLowerCase();
    throw new InputError(`--allow-host has "${text}". Give a name alone, such as model.example.`);
  });
}

/** Refuses what another site makes a visitor's browser ask. */
export function ownSiteOnly(access: Access): MiddlewareHandler {
  const [origins, names] = [originsOf(access), namesOf(access)];
  return ({ req }, next) => {
    const [host = "", origin] = [req.header("Host"), req.header("Origin")];
    if (!isOwnName(host, access.host, names)) {
      throw new Refusal(403, "Unknown host name. Use the IP address, or start the server with --allow-host <name>.");
    }
    // A proxy may have changed the Host header, but not the origin of the server's own page.
    const site = origin?.replace(/^https?:\/\//, "");
    const isOwn = site === undefined || site === host.toLowerCase() || names.includes(withoutPort(site));
    if (isOwn || origins.includes("*") || origins.includes(origin!)) return next();
    throw new Refusal(403, "Pages of other sites may not call this server. Start it with --allow-origin <site>.");
  };
}

export function withToken({ token }: Access): MiddlewareHandler {
  // Hashed, so that the time of the comparison tells nothing of the length either.
  const digest = (text: string) => Buffer.from(sha256(text));
  if (token !== undefined && !/^[!-~]+$/.test(token)) {
    throw new InputError(
      "HEADSTART_TOKEN has a space or a character that is not ASCII, which a request cannot carry. Choose another.",
    );
  }
  const expected = token && digest(token);
  return ({ req }, next) => {
    if (!expected) return next();
    const [, given = ""] = /^Bearer +(.*)$/i.exec(req.header("Authorization") ?? "") ?? [];
    if (timingSafeEqual(digest(given), expected)) return next();
    const message = `The token is ${given ? "wrong" : "missing"}. Send the server's HEADSTART_TOKEN as "Authorization: Bearer <token>".`;
    throw new Refusal(401, message, { "WWW-Authenticate": "Bearer" });
  };
}
