// A loaded model and its server, beside the `predict` command. The clients share the cores with the server.
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { Agent, request } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { loadModel, predict } from "../../dist/index.js";
import { resultOf, startHeadstart } from "../../test/support/redis.js";
import { inTurns, median, publicData, runCommand } from "./harness.js";

const CLIENTS = 32;
const WAITING_LIMIT = 64;
const LONG = { parts: 4, requests: 5000 };

const post = (url, body, agent) =>
  new Promise((resolve, reject) => {
    const onResponse = (response) => response.resume().on("end", () => resolve(response.statusCode));
    request(`${url}predict`, { method: "POST", agent }, onResponse).on("error", reject).end(body);
  });

async function load(url, images, count) {
  const agent = new Agent({ keepAlive: true });
  let sent = 0;
  const client = async () => {
    while (sent < count)
      if ((await post(url, images[sent++ % images.length], agent)) !== 200) throw new Error("a request was refused");
  };
  await Promise.all(Array.from({ length: CLIENTS }, client)).finally(() => agent.destroy());
}

async function secondsOf(work) {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

/** On one thread, since one image cannot use two. */
async function oneImage(run, paths) {
  const model = await loadModel(run, { workers: 1 });
  const msEach = async (work) => (1000 * (await secondsOf(work))) / paths.length;
  await model.predict(paths[0]);
  const { figures, ratio } = await inTurns("ms", {
    "an image in a batch": () => msEach(() => predict(run, paths, { workers: 1 })),
    "a warm predict": () =>
      msEach(async () => {
        for (const path of paths) await model.predict(path);
      }),
  });
  await model.close();
  return [...figures, ratio("a warm predict", "an image in a batch")];
}

async function server(run, folder, images) {
  const command = startHeadstart(["serve", run, "--port", 0, "--json"]);
  try {
    await command.printed(/"url"/);
    const { url } = JSON.parse(command.stdout[0]);
    const rateOf = async (work) => images.length / (await secondsOf(work));
    const memory = async () => Number(/memory_bytes (\d+)/.exec(await (await fetch(`${url}metrics`)).text())[1]) / 1e6;
    const parts = [];
    for (let part = 1; part <= LONG.parts; part++) {
      const samples = [];
      for (let sample = 0; sample < 5; sample++) samples.push(await load(url, images, LONG.requests / 5).then(memory));
      parts.push({
        name: `the server's memory, up to ${part * LONG.requests} requests`,
        value: median(samples),
        unit: "MB",
      });
    }
    const { figures, ratio } = await inTurns("images/s", {
      "the predict command": () =>
        rateOf(() => resultOf(startHeadstart(["predict", run, folder, "--json", "--quiet"]))),
      [`${CLIENTS} clients`]: () => rateOf(() => load(url, images, images.length)),
    });
    const flood = await Promise.all(images.slice(0, 10 * WAITING_LIMIT).map((image) => post(url, image, false)));
    await load(url, images, CLIENTS);
    const counts = [200, 503].map((status) => ({
      name: `status ${status}, of ${flood.length} requests at once`,
      value: flood.filter((other) => other === status).length,
      unit: "",
    }));
    return [...figures, ratio(`${CLIENTS} clients`, "the predict command"), ...parts, ...counts];
  } finally {
    await command.kill();
  }
}

export async function benchmark() {
  process.env.HEADSTART_MODELS = publicData("models");
  const [folder, photos] = [mkdtempSync(join(tmpdir(), "headstart-serving-")), publicData("data/caltech101/train")];
  const paths = readdirSync(photos, { recursive: true }).flatMap((name) =>
    name.endsWith(".jpg") ? join(photos, name) : [],
  );
  try {
    runCommand("run", publicData("data/caltech101"), "--out", folder);
    return [
      ...(await oneImage(
        folder,
        paths.filter((_, at) => at % 4 === 0),
      )),
      ...(await server(
        folder,
        photos,
        paths.map((path) => readFileSync(path)),
      )),
    ];
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
