import type { HeatMap } from "../../../runs/model/heat-map.js";
import type { Flagging } from "../../../runs/operating-point.js";
import type { Shown } from "../../../runs/task.js";
import type { ModelFacts } from "../../serve/routes.js";

/** What the page shows of a prediction, whichever of these fields the model's task gives. */
export interface Answer extends Partial<Flagging> {
  error?: string;
  lacksToken?: boolean;
  /** The id of the model that gave it. */
  model?: string | undefined;
  label?: string;
  labels?: string[];
  top?: { label: string; confidence: number; threshold?: number }[];
  shares?: { label: string; share: number; colour?: string }[];
  unfamiliar?: boolean;
  heatMap?: HeatMap;
  shown?: Shown;
  overlay?: string;
  preview?: string;
}

export type Ask = (image: Blob) => Promise<Answer>;

const PATIENCE_SECONDS = 60;
const OF_PROXIES: Record<number, string> = {
  413: "found the photo too large",
  502: "could not reach the server",
  503: "says that the server is unavailable",
  504: "gave up waiting for the server",
};

/** Never rejects. The address is relative, so that the page works under a proxy's path. */
async function request<Body>(address: string, token: string, body?: Blob): Promise<Answer & Partial<Body>> {
  const failure = (error: string, more?: Answer) => ({ error, ...more }) as Answer & Partial<Body>;
  if (/[^!-~]/.test(token)) return failure("The token is wrong.", { lacksToken: true });
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(), 1000 * PATIENCE_SECONDS);
  try {
    const headers: HeadersInit = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch(address, { method: body ? "POST" : "GET", body, headers, signal: stop.signal });
    const [{ status, ok }, model] = [response, response.headers.get("Headstart-Model") ?? undefined];
    if (status === 401)
      return failure(token ? "The token is wrong." : "Enter the server's token above.", { lacksToken: true });
    const content = (await response.json().catch(() => stop.signal.throwIfAborted())) as
      (Answer & Body) | null | undefined;
    if (ok && content && ("path" in content || "id" in content)) return { ...content, model };
    // The server's own refusals come with its model's id, or are about the host or the site.
    if (typeof content?.error === "string" && (model || status === 403)) return failure(content.error, { model });
    return failure(
      `Something in front of the server, such as a proxy, ${OF_PROXIES[status] ?? "answered in its place"} (status ${status}).`,
    );
  } catch {
    return failure(
      stop.signal.aborted
        ? `The server gave no answer within ${PATIENCE_SECONDS} seconds.`
        : "The server did not answer. Is it still running?",
    );
  } finally {
    clearTimeout(timer);
  }
}

export const askModel = (token: string) => request<ModelFacts>("model", token);

export async function askPrediction(body: Blob, token: string, wantsHeatMap: boolean): Promise<Answer> {
  if (body.size === 0) return { error: "The file is empty." };
  return request(`predict?preview${wantsHeatMap ? "&explain" : ""}`, token, body);
}
