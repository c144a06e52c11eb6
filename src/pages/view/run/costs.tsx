import { bytes, duration, heading, stageName, whole } from "../../../figures.js";
import type { ReportView } from "../../run-report.js";
import { Card, Columns, Facts, Meter, Section } from "../parts/layout.js";

export function Costs({ view: { training, history } }: { view: ReportView }) {
  const { lost, retries, resumes } = history.counts;
  const { seconds, examples, syncs, bytesExchanged } = training;
  return (
    <Section title="Time and bytes">
      <div class="columns thirds">
        {history.stages.length > 0 && (
          <Times title="The whole run" parts={history.stages.map((stage) => [stageName(stage.stage), stage.seconds])} />
        )}
        {training.rounds > 0 && (
          <Times
            title="Within training"
            parts={Object.entries(training.time).map(([name, spent]) => [heading(name), spent])}
          />
        )}
        <Card title="Work and traffic">
          <Facts
            items={[
              ["Rows trained on", whole(examples)],
              seconds > 0 && ["Rows a second", whole(examples / seconds)],
              training.rounds > 0 && ["Syncs", `${whole(syncs)} in ${whole(training.rounds)} rounds`],
              ["Bytes exchanged", bytes(bytesExchanged)],
              syncs > 0 && ["Bytes a sync", bytes(bytesExchanged / syncs)],
              lost > 0 && ["Workers lost", whole(lost)],
              retries > 0 && ["Jobs tried again", whole(retries)],
              resumes > 0 && ["Times resumed", whole(resumes)],
            ]}
          />
        </Card>
      </div>
    </Section>
  );
}

function Times({ title, parts }: { title: string; parts: [name: string, seconds: number][] }) {
  const total = parts.reduce((sum, [, seconds]) => sum + seconds, 0);
  return (
    <Card title={`${title}: ${duration(total)}`}>
      <Facts
        items={parts.map(([name, seconds]) => [
          name,
          <Meter share={seconds / (total || 1)}>{duration(seconds)}</Meter>,
        ])}
      />
    </Card>
  );
}

export function Repeat({ view }: { view: ReportView }) {
  const { backbone, machine, trainedOn } = view;
  const command = trainedOn.isStore ? "train <store>" : "run <data>";
  const options = Object.entries(view.job).map(([name, value]) => `  "${name}": ${JSON.stringify(value)}`);
  return (
    <Section
      title="Repeat this run"
      note={
        <>
          Save the options as <code>job.json</code> and run{" "}
          <code class="command">headstart {command} --job job.json --out again</code>. The same data gives the same
          weights on the same kind of processor.
        </>
      }
    >
      <Columns>
        <Card title="Options">
          <pre tabIndex={0} role="group" aria-label="job.json">{`{\n${options.join(",\n")}\n}`}</pre>
        </Card>
        <Card title="Data, backbone and machine">
          <Facts
            items={[
              ["Data", trainedOn.path],
              ["Data fingerprint", <code>{trainedOn.fingerprint}</code>],
              backbone && ["Backbone", `${backbone.name}, ${backbone.width} × ${backbone.height} pixels`],
              backbone && ["Backbone SHA-256", <code>{backbone.sha256}</code>],
              ["Weights SHA-256", <code>{view.weightsSha256}</code>],
              ["Processor", machine.cpu || "unknown"],
              ["Software", `Headstart ${view.version}, Node ${machine.node}, ${machine.runtime} ONNX Runtime`],
            ]}
          />
        </Card>
      </Columns>
    </Section>
  );
}
