import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { PACKAGE_ROOT } from "../io/package-root.js";
import { redactedJson } from "./redaction.js";

/** What a page is given. `view/show-page.tsx` draws each kind. */
export interface PageContent {
  kind: "report" | "comparison" | "similar" | "inspection" | "scale" | "dashboard" | "try";
  view: object;
}

const asset = (name: string) => readFileSync(new URL(`dist/pages/view/${name}`, PACKAGE_ROOT), "utf8");
const allowed = (source: string) => `'sha256-${createHash("sha256").update(source).digest("base64")}'`;
const escaped = (text: string) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);

/** What `htmlPage` was given. */
export function contentOf(page: string): PageContent {
  return JSON.parse(/<script type="application\/json" id="content">([^<]*)/.exec(page)![1]!) as PageContent;
}

/** One file that needs nothing else. `summary` is for readers that run no script, such as a mail program's preview. */
export function htmlPage(title: string, summary: string[], content: PageContent): string {
  const [script, style] = [asset("main.js"), asset("main.css")];
  const policy = [
    "default-src 'none'",
    `script-src ${allowed(script)}`,
    `style-src ${allowed(style)}`,
    content.kind === "try" ? "img-src data: blob:" : "img-src data:",
    ...(["dashboard", "try"].includes(content.kind) ? ["connect-src 'self'"] : []),
    "base-uri 'none'",
    "form-action 'none'",
  ];
  const [heading, ...lines] = JSON.parse(redactedJson([title, ...summary])) as [string, ...string[]];
  const paragraphs = [...lines, "Open this page in a browser with JavaScript to see all of it."];
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy.join("; ")}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escaped(heading)} · Headstart</title>
<link rel="icon" href="data:,">
<style>${style}</style>
</head>
<body>
<noscript><main><h1>${escaped(heading)}</h1>${paragraphs.map((line) => `<p>${escaped(line)}</p>`).join("")}</main></noscript>
<div id="page"></div>
<script type="application/json" id="content">${redactedJson(content).replaceAll("<", "\\u003c")}</script>
<script>${script}</script>
</body>
</html>
`;
}
