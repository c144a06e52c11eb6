// Runs the programs that `export` prints. Each gives what was printed for each argument.
import { execFileSync, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFile, symlink, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname, join } from "node:path";
import { exportModel } from "../../dist/index.js";
import { withPage } from "./browser.js";
import { projectRoot, scratchFolder } from "./folders.js";
import { skipUnlessCi } from "./skips.js";

const PYTHON = process.env.HEADSTART_TEST_PYTHON ?? "python3";
const TYPES = { ".html": "text/html", ".mjs": "text/javascript", ".wasm": "application/wasm" };

export function requirePython(test) {
  if (spawnSync(PYTHON, ["-c", "import onnxruntime, PIL, tifffile, cv2"]).status !== 0)
    skipUnlessCi(
      test,
      "set HEADSTART_TEST_PYTHON to a Python with onnxruntime, pillow, tifffile and opencv-python-headless",
    );
}

export const python = (...args) => execFileSync(PYTHON, args, { encoding: "utf8", stdio: "pipe" });

async function exported(run, usage, name) {
  const folder = scratchFolder();
  await writeFile(join(folder, name), (await exportModel(run, { out: join(folder, "a model.onnx"), usage })).usage);
  await symlink(join(projectRoot, "node_modules"), join(folder, "node_modules"), "junction");
  return folder;
}

export async function inNode(run, args) {
  const program = join(await exported(run, "node", "use.mjs"), "use.mjs");
  return args.map((argument) => execFileSync(process.execPath, [program, argument], { encoding: "utf8" })).join("");
}

export const inPython = async (run, args) => python(join(await exported(run, "python", "use.py"), "use.py"), ...args);

export async function inBrowser(run, args, browser) {
  const folder = await exported(run, "browser", "index.html");
  const server = createServer(({ url }, response) =>
    readFile(join(folder, decodeURIComponent(url))).then(
      (content) =>
        response.writeHead(200, { "content-type": TYPES[extname(url)] ?? "application/octet-stream" }).end(content),
      () => response.writeHead(204).end(),
    ),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  let printed = "";
  await withPage(browser, `http://127.0.0.1:${server.address().port}/index.html`, async (page) => {
    const input = await page.waitForSelector("input:enabled");
    const takesFiles = (await input.getAttribute("type")) === "file";
    for (const argument of args) {
      await (takesFiles ? input.setInputFiles(argument) : input.fill(argument).then(() => input.press("Enter")));
      await page.waitForFunction(
        (length) => globalThis.document.querySelector("pre").textContent.length > length,
        printed.length,
      );
      printed = await page.textContent("pre");
    }
  }).finally(() => server.close().closeAllConnections());
  return printed;
}
