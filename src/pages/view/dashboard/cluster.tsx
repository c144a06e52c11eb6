import { bytes } from "../../../figures.js";
import type { WorkerStatus } from "../../../runs/history/worker-roll.js";
import { counted } from "../../../wording.js";
import type { RunStatus } from "../../dashboard/status.js";
import { DataTable } from "../parts/data-table.js";
import { Card, percentMeter, Section } from "../parts/layout.js";
import { Badge } from "./badge.js";

export function Cluster({ run: { workers, counts, incidents, state } }: { run: RunStatus }) {
  // A killed run cannot log that its workers have gone.
  const stateOf = (worker: WorkerStatus) => (worker.state === "active" && state !== "running" ? "left" : worker.state);
  const active = workers.filter((worker) => stateOf(worker) === "active");
  const totals = `${active.length} at work · ${counted(counts.joined, "join")} · ${counts.lost} lost · ${counted(counts.retries, "retry", "retries")}`;
  return (
    <>
      <Section title="Workers" note={totals}>
        {workers.length > 0 && (
          <Card note="Threads of one process each show the memory of that whole process.">
            <DataTable
              label="workers"
              rows={workers}
              hasFilter={workers.length > 12}
              columns={[
                { title: "Worker", value: ({ worker }) => worker },
                { title: "State", value: stateOf, show: (worker) => <Badge state={stateOf(worker)} /> },
                { title: "Examples/s", value: ({ examplesPerSecond }) => examplesPerSecond },
                { title: "Busy", value: ({ busy }) => busy, format: percentMeter },
                { title: "Memory", value: ({ memoryBytes }) => memoryBytes, format: bytes },
                { title: "Threads", value: ({ threads }) => threads },
                { title: "Jobs", value: ({ jobs }) => jobs },
                { title: "Retries", value: ({ retries }) => retries },
              ]}
            />
          </Card>
        )}
      </Section>
      <Section title="Events">
        <ol class="card incidents" tabIndex={0} aria-label="Events, the latest first">
          {incidents.toReversed().map(({ time, kind, text }) => (
            <li>
              <time class="muted">{new Date(time).toLocaleTimeString("en-GB")}</time>
              <Badge state={kind} />
              <span>{text}</span>
            </li>
          ))}
        </ol>
      </Section>
    </>
  );
}
