import { useEffect, useState } from "preact/hooks";
import type { DashboardStatus } from "../../dashboard/status.js";
import { Comparison } from "./comparison.js";
import { LiveRun } from "./live-run.js";

const BANNERS = {
  open: null,
  lost: "The dashboard's server does not answer. This is the last that it said; trying again.",
  closed: "The dashboard has closed, so this page no longer changes. A finished run's folder holds its report.html.",
};

export function Dashboard({ initial }: { initial: DashboardStatus }) {
  const [status, setStatus] = useState(initial);
  const [link, setLink] = useState<keyof typeof BANNERS>("open");
  useEffect(() => {
    const stream = new EventSource(`stream${location.search}`);
    stream.onmessage = ({ data }: MessageEvent<string>) => setStatus(JSON.parse(data) as DashboardStatus);
    stream.onopen = () => setLink("open");
    stream.onerror = () => setLink("lost");
    stream.addEventListener("closed", () => {
      stream.close();
      setLink("closed");
    });
    return () => stream.close();
  }, []);

  const isChosen = new URLSearchParams(location.search).has("run");
  const [run] = status.runs;
  return (
    <>
      <p class="banner" role="status">
        {run ? BANNERS[link] : "This run's folder is gone."}
      </p>
      {status.isCollection && !isChosen ? (
        <Comparison status={status} />
      ) : (
        run && <LiveRun run={run} isServed={link === "open"} hasSiblings={status.isCollection} />
      )}
    </>
  );
}
