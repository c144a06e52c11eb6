import type { HeatMap } from "../../../runs/model/heat-map.js";

/** What the page shows of a prediction, whichever of these fields the model's task gives. */
export interface Answer {
  error?: string;
  label?: string;
  labels?: string[];
  top?: { label: string; confidence: number }[];
  shares?: { label: string; share: number }[];
  unfamiliar?: boolean;
  heatMap?: HeatMap;
}

export type Ask = (image: Blob) => Promise<Answer>;

/** Never rejects. The address is relative, so that the page works under a proxy's path. */
export async function ask(body: Blob, token: string, wantsHeatMap: boolean): Promise<Answer> {
  if (body.size === 0) return { error: "The file is empty." };
  if (/[^!-~]/.test(token)) return { error: "The token is wrong." };
  try {
    const headers: HeadersInit = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch(wantsHeatMap ? "predict?explain" : "predict", { method: "POST", body, headers });
    if (response.status === 401) return { error: token ? "The token is wrong." : "Enter the server's token above." };
    return (await response.json()) as Answer;
  } catch {
    return { error: "The server did not answer. Is it still running?" };
  }
}
