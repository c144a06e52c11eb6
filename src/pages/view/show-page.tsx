import { render } from "preact";
import type { ScaleStudy } from "../../training/scaling/study.js";
import type { ComparisonView } from "../comparison-page.js";
import type { DashboardStatus } from "../dashboard/status.js";
import type { InspectionView } from "../inspection-page.js";
import type { ReportView } from "../run-report.js";
import type { TryView } from "../serve/routes.js";
import type { SimilarView } from "../similar-page.js";
import { ComparisonPage } from "./comparison.js";
import { Dashboard } from "./dashboard/dashboard.js";
import { InspectionPage } from "./inspection.js";
import { Report } from "./run/report.js";
import { TaskViews, type Views } from "./run/task-sections.js";
import { ScalePage } from "./scale.js";
import { SimilarPage } from "./similar.js";
import "./styles/base.css";
import "./styles/dashboard.css";
import "./styles/parts.css";
import "./styles/pictures.css";
import "./styles/tables.css";
import "./styles/try.css";
import { TryPage } from "./try/try-page.js";

type PageContent =
  | { kind: "report"; view: ReportView }
  | { kind: "comparison"; view: ComparisonView }
  | { kind: "similar"; view: SimilarView }
  | { kind: "inspection"; view: InspectionView }
  | { kind: "scale"; view: ScaleStudy }
  | { kind: "dashboard"; view: DashboardStatus }
  | { kind: "try"; view: TryView };

function Content({ kind, view }: PageContent) {
  switch (kind) {
    case "report":
      return <Report view={view} />;
    case "comparison":
      return <ComparisonPage view={view} />;
    case "similar":
      return <SimilarPage view={view} />;
    case "inspection":
      return <InspectionPage view={view} />;
    case "scale":
      return <ScalePage study={view} />;
    case "dashboard":
      return <Dashboard initial={view} />;
    case "try":
      return <TryPage view={view} />;
  }
}

/** Draws the page from the JSON that it carries. */
export function showPage(views: Views): void {
  const content = JSON.parse(document.getElementById("content")!.textContent) as PageContent;
  const page = (
    <TaskViews.Provider value={views}>
      <Content {...content} />
    </TaskViews.Provider>
  );
  render(page, document.getElementById("page")!);
}
