import { useRef, useState } from "preact/hooks";
import type { ModelFacts } from "../../serve/routes.js";
import { type Ask, askModel, askPrediction } from "./ask.js";

/** What the page knows of the server, which may be started again with another model or token while the page is open. */
export function useConnection(first: ModelFacts | undefined) {
  const [state, setState] = useState({ model: first, needsToken: !first, hasChanged: false });
  const latest = useRef({ token: "", model: first }).current;

  const refresh = async () => {
    const found = await askModel(latest.token);
    if (found.lacksToken) setState((earlier) => ({ ...earlier, needsToken: true }));
    if (found.error) return;
    const [model, hasChanged] = [found as ModelFacts, latest.model !== undefined && latest.model.id !== found.id];
    latest.model = model;
    setState((earlier) => ({ ...earlier, model, hasChanged: earlier.hasChanged || hasChanged }));
  };
  const ask: Ask = async (image) => {
    const { model } = latest;
    const wantsHeatMap = () => latest.model !== undefined && !latest.model.noHeatMaps;
    const answer = await askPrediction(image, latest.token, wantsHeatMap());
    if (answer.lacksToken) setState((earlier) => ({ ...earlier, needsToken: true }));
    if (answer.model === undefined || answer.model === model?.id) return answer;
    // The question suited another model.
    await refresh();
    return askPrediction(image, latest.token, wantsHeatMap());
  };
  return { ...state, ask, refresh, setToken: (token: string) => void (latest.token = token.trim()) };
}
