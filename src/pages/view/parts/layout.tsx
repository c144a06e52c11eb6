import type { ComponentChildren } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { heading, percent } from "../../../figures.js";
import type { Finding } from "../../../runs/task.js";
import { Picture } from "./heated-image.js";

type Children = { children?: ComponentChildren };
type Titled = { title: string; note?: ComponentChildren; controls?: ComponentChildren };

/** A whole page. `facts` go under the title, and every section gets a link. */
export function Page(props: Children & { kind: string; title: ComponentChildren; facts: (string | false | null)[] }) {
  const [sections, setSections] = useState<string[]>([]);
  useLayoutEffect(() => {
    const titles = [...document.querySelectorAll("main section > header h2")].map((title) => title.textContent);
    if (titles.join() !== sections.join()) setSections(titles);
  });
  return (
    <>
      <header class="masthead">
        <p class="kind">
          <b>Headstart</b> {props.kind}
        </p>
        <h1>{props.title}</h1>
        <p class="muted">
          {props.facts
            .filter(Boolean)
            .join(" · ")
            .replace(/(?<=\d) | (?=·)/g, "\u00a0")}
        </p>
        <nav aria-label="Sections">
          {sections.length > 3 && sections.map((title) => <a href={`#${anchorOf(title)}`}>{title}</a>)}
        </nav>
      </header>
      <main>{props.children}</main>
    </>
  );
}

const anchorOf = (title: string) => title.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-");

export function Section(props: Children & Titled) {
  return (
    <section id={anchorOf(props.title)}>
      <header>
        <h2>{props.title}</h2>
        {props.controls}
      </header>
      {props.note && <p class="muted note">{props.note}</p>}
      {props.children}
    </section>
  );
}

/** Cards side by side, or one above another on a narrow screen. */
export function Columns({ children }: Children) {
  return <div class="columns">{children}</div>;
}

export function Card({ title, note, controls, children }: Children & Partial<Titled>) {
  return (
    <div class="card">
      {title && (
        <header>
          <h3>{title}</h3>
          {controls}
        </header>
      )}
      {children}
      {note && <p class="muted small">{note}</p>}
    </div>
  );
}

type Pair = [name: string, value: ComponentChildren];

/** Names and values: as rows, or as large figures side by side. */
export function Facts({ items, look = "rows" }: { items: (Pair | false | null)[]; look?: "rows" | "tiles" | "strip" }) {
  const pairs = items.filter((item) => Array.isArray(item));
  return (
    <dl class={look}>
      {pairs.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** `count` is how many there are, where the page holds only the first. */
export function Findings({ findings, count = 0 }: { findings: Omit<Finding, "code">[]; count?: number }) {
  if (findings.length === 0) return <p class="findings clear">Nothing stands out as a problem.</p>;
  return (
    <div class="findings">
      <h2>Worth your attention</h2>
      <ul>
        {findings.map(({ message, pictures }) => (
          <li>
            {message.split(/((?<![^ ])--[a-z-]+)/).map((part, index) => (index % 2 ? <code>{part}</code> : part))}
            {pictures && (
              <div class="evidence">
                {pictures.map(({ path, caption, thumbnail }) => (
                  <figure title={path}>
                    {thumbnail ? <Picture src={thumbnail} alt={`${path}: ${caption}`} /> : path}
                    <figcaption>{caption}</figcaption>
                  </figure>
                ))}
              </div>
            )}
          </li>
        ))}
        {count > findings.length && <li>And {count - findings.length} more, which are the notices in run.json.</li>}
      </ul>
    </div>
  );
}

/** One of a few values, as a row of buttons. */
export function Choice<Value extends string>(props: {
  label: string;
  values: Value[];
  value: Value;
  onChange: (value: Value) => void;
}) {
  if (props.values.length < 2) return null;
  return (
    <div class="choice" role="group" aria-label={props.label}>
      {props.values.map((value) => (
        <button aria-pressed={value === props.value} onClick={() => props.onChange(value)}>
          {heading(value)}
        </button>
      ))}
    </div>
  );
}

/** A bar that is `share` full, beside its text. */
export function Meter({ share, threshold, children }: Children & { share: number; threshold?: number | undefined }) {
  return (
    <span class="meter">
      <span class="track" aria-hidden="true">
        <span style={{ width: `${Math.min(1, Math.max(0, share)) * 100}%` }} />
        {threshold !== undefined && (
          <i title={`Threshold: ${percent(threshold)}`} style={{ left: `${100 * threshold}%` }} />
        )}
      </span>
      <span>{children}</span>
    </span>
  );
}

export const percentMeter = (share: number) => <Meter share={share}>{percent(share)}</Meter>;
