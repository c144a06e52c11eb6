import { heading, score } from "../../figures.js";
import { counted } from "../../wording.js";
import type { ComparisonView } from "../comparison-page.js";
import { DataTable } from "./parts/data-table.js";
import { Gallery, Said } from "./parts/gallery.js";
import { Card, Findings, Page, Section } from "./parts/layout.js";
import { DecisionCard } from "./run/decision.js";
import { Terms } from "./run/terms.js";

export function ComparisonPage({
  view: { names, verdict, sentences, notices, sides, hasImages },
}: {
  view: ComparisonView;
}) {
  const figures = Object.keys(sides[1]!.figures);
  const columns = sides.map((side, at) => ({
    title: names[at]!,
    value: (name: string) => side.figures[name],
    show: (name: string) => score(name, side.figures[name]),
  }));
  return (
    <Page
      kind="comparison"
      title={`${names[1]} against ${names[0]}`}
      facts={["on examples that neither was trained on"]}
    >
      <div class={`card outcome ${verdict}`}>
        {sentences.map((sentence) => (
          <p>{sentence}</p>
        ))}
      </div>
      {notices.length > 0 && <Findings findings={notices} />}
      {sides.map(({ decision }, at) => decision && <DecisionCard decision={decision} of={names[at]!} />)}
      <Card>
        <DataTable label="scores" rows={figures} columns={[{ title: "Figure", value: heading }, ...columns]} />
      </Card>
      <Terms names={figures} />
      {[1, 0].map((side) => (
        <Section title={`Where ${names[side]} does better`}>
          <Gallery
            examples={sides[side]!.first}
            count={sides[side]!.wins}
            hasImages={hasImages}
            describe={({ truth, answers }) => [
              truth && <Said by={hasImages ? "Labelled" : "True"}>{truth}</Said>,
              answers.map((answer, at) => (
                <Said by={names[at]!} isWrong={at !== side}>
                  {answer}
                </Said>
              )),
            ]}
          >
            {counted(sides[side]!.wins, "example")}.
          </Gallery>
        </Section>
      ))}
    </Page>
  );
}
