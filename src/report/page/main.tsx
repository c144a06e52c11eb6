import { render } from "preact";
import type { PageContent } from "../html.js";
import { Dashboard } from "./dashboard/dashboard.js";
import { InspectionPage } from "./inspection.js";
import { Report } from "./run/report.js";
import { ScalePage } from "./scale.js";
import "./styles/base.css";
import "./styles/parts.css";
import "./styles/tables.css";
import "./styles/dashboard.css";

function Content({ kind, view }: PageContent) {
  switch (kind) {
    case "report":
      return <Report view={view} />;
    case "inspection":
      return <InspectionPage view={view} />;
    case "scale":
      return <ScalePage study={view} />;
    case "dashboard":
      return <Dashboard initial={view} />;
  }
}

const content = JSON.parse(document.getElementById("content")!.textContent) as PageContent;
render(<Content {...content} />, document.getElementById("page")!);
