import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { predict, run, serve } from "../../dist/index.js";
import { limitsFor } from "../../dist/pages/serve/intake.js";
import { startModelServer } from "../../dist/pages/serve/server.js";
import { LoadedRun } from "../../dist/runs/model/loaded-run.js";
import { taskNamed } from "../../dist/tasks/registry.js";
import { projectRoot, scratchFolder } from "../support/folders.js";
import { solidPng } from "../support/images.js";
import { patternFolder, QUICK } from "../support/jobs.js";
import { recordingMonitor } from "../support/monitor.js";
import { startHeadstart, until } from "../support/redis.js";

/** Unlike `fetch`, it sends any header. `answer` resolves once the caller has ended the request, or the server has. */
function begin(url, { method = "POST", headers } = {}) {
  const sent = request(url, { method, headers, agent: false }).on("error", () => undefined);
  const answer = once(sent, "response").then(async ([response]) => {
    const body = await text(response);
    const json = /json/.test(response.headers["content-type"]) ? JSON.parse(body) : undefined;
    return { status: response.statusCode, headers: response.headers, body, json };
  });
  return { sent, answer };
}

function call(url, body, options = {}) {
  const { sent, answer } = begin(url, { method: body === undefined ? "GET" : "POST", ...options });
  sent.end(body);
  return answer;
}

function assertRefused({ status, json }, expected, cause) {
  assert.deepEqual([status, Object.keys(json)], [expected, ["error"]]);
  assert.match(json.error, cause);
}

describe("the model's server", () => {
  let out, loaded, image, expected, server;
  const start = async (settings, limits, monitor = recordingMonitor()) => {
    server = await startModelServer(loaded, { host: "127.0.0.1", port: 0, top: 5, ...settings }, monitor, {
      ...limitsFor(1),
      ...limits,
    });
    return `${server.url}predict`;
  };
  before(async () => {
    const photos = await patternFolder(10);
    await run(photos, { ...QUICK, search: false, out: (out = scratchFolder()) });
    image = readFileSync(join(photos, "down/1.png"));
    expected = { ...(await predict(out, join(photos, "down/1.png")))[0], path: "" };
    loaded = await LoadedRun.open(out, taskNamed, 1, recordingMonitor());
  });
  afterEach(() => server?.close());
  after(() => loaded.close());

  it("answers a body or an upload as predict does, and counts them", async () => {
    const url = await start();
    assert.deepEqual((await call(url, image, { headers: { "Content-Type": "application/json" } })).json, expected);
    const form = new FormData();
    form.append("note", "ignored");
    form.append("any name", new Blob([image]), "é <b>.png");
    assert.deepEqual(await (await fetch(url, { method: "POST", body: form })).json(), {
      ...expected,
      path: "é <b>.png",
    });
    const { top, heatMap } = (await call(`${url}?top=1&explain`, image)).json;
    assert.deepEqual([top, heatMap.length], [expected.top.slice(0, 1), 14]);
    await call(url, "");
    assert.deepEqual((await call(`${server.url}health`)).json, { status: "ok" });
    const { body } = await call(`${server.url}metrics`);
    assert.match(
      body,
      /_total\{status="200"\} 3\n.*_total\{status="400"\} 1\n[^]*seconds_count 3\n[^]*waiting_requests 0\n/,
    );
  });

  it("takes an upload with any boundary, though its letters are in the image too", async () => {
    const url = await start();
    const head = 'Content-Disposition: form-data; name="x"; filename="x.png"\r\n\r\n';
    for (const [parameter, boundary, preamble = "", epilogue = "\r\n"] of [
      ["boundary=x", "x"],
      ["boundary=PNG", "PNG", "", ""],
      ["boundary=-", "-"],
      ['charset=utf-8; Boundary="a (b)?"', "a (b)?", "A preamble.\r\n", "\r\nAn epilogue."],
    ]) {
      const note = `--${boundary} \r\nContent-Disposition: form-data; name="note"\r\n\r\n\r\n--${boundary}y\r\n`;
      const parts = [`${preamble}${note}--${boundary}\r\n${head}`, image, `\r\n--${boundary}--${epilogue}`];
      const headers = { "Content-Type": `multipart/form-data; ${parameter}` };
      const { json } = await call(url, Buffer.concat(parts.map((part) => Buffer.from(part))), { headers });
      assert.deepEqual(json, { ...expected, path: "x.png" });
    }
    assertRefused(await call(url, image, { headers: { "Content-Type": "multipart/form-data" } }), 400, /boundary/);
  });

  it("stops without waiting for the pipelined requests of a client that has hung up", async () => {
    const { port } = new URL(await start());
    const [idle, client] = [0, 1].map(() => connect(port, "127.0.0.1").on("error", () => undefined));
    const head = `POST /predict HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${image.length}\r\n\r\n`;
    client.end(Buffer.concat([0, 1, 2].flatMap(() => [Buffer.from(head), image])));
    await once(client.resume(), "close");
    const closed = server.close();
    await until(() => idle.closed, "the server to close its connections", 8000).finally(() => idle.destroy());
    await closed;
  });

  it("gives the cause of each bad request, and opens nothing that one names", async () => {
    const url = await start();
    const multipart = { headers: { "Content-Type": "multipart/form-data; boundary=b" } };
    const part = '--b\r\nContent-Disposition: form-data; name="f"; filename="a.png"\r\n\r\nx\r\n';
    assertRefused(await call(url, ""), 400, /no image/);
    assertRefused(await call(url, image.subarray(0, 90)), 400, /truncated/);
    assertRefused(await call(url, join(projectRoot, "docs/images/report.png")), 400, /Cannot read the image/);
    assertRefused(await call(url, `${part}--b--\r\n`, multipart), 400, /Cannot read a\.png/);
    assertRefused(await call(url, `${part}${part}--b--\r\n`, multipart), 400, /2 files/);
    assertRefused(await call(url, `${part.repeat(1001)}--b--\r\n`, multipart), 400, /over 1000 fields/);
    assertRefused(await call(url, part, multipart), 400, /multipart body is damaged/);
    assertRefused(await call(`${url}?top=0`, image), 400, /whole number/);
    assertRefused(await call(`${url}?explain=no`, image), 400, /true or false/);
    assertRefused(await call(url), 405, /only POST/);
    assertRefused(await call(`${server.url}run.json`), 404, /Not found/);
  });

  it("refuses other host names and other sites, unless they are allowed", async () => {
    const as = (headers, method) =>
      call(`${server.url}predict`, method ? undefined : image, { headers, ...(method && { method }) });
    await start();
    assertRefused(await as({ Host: "app.example" }), 403, /--allow-host/);
    for (const Origin of ["https://app.example", "null", "http://127.0.0.1:1"])
      assertRefused(await as({ Origin }), 403, /--allow-origin/);
    assert.equal((await as({ Origin: server.url.slice(0, -1) })).status, 200);
    await server.close();

    await start({ allowHost: "Model.example", allowOrigin: "https://app.example/", token: "secret" });
    const [Origin, Authorization] = ["https://app.example", "Bearer secret"];
    const preflight = await as({ Origin, "Access-Control-Request-Headers": "authorization" }, "OPTIONS");
    assert.deepEqual([preflight.status, preflight.headers["access-control-allow-headers"]], [204, "authorization"]);
    for (const [headers, status] of [
      [{ Origin, Authorization, Host: "model.example" }, 200],
      [{ Origin }, 401],
    ]) {
      const answer = await as(headers);
      assert.deepEqual([answer.status, answer.headers["access-control-allow-origin"]], [status, Origin]);
    }
    assert.equal((await as({ Origin: "https://model.example:8443", Authorization })).status, 200);
    assertRefused(await as({ Origin: "https://other.example", Authorization }), 403, /--allow-origin/);
  });

  it("asks for its token on all but the page and the health check, which tell nothing", async () => {
    const url = await start({ token: "s3cret" });
    assertRefused(await call(url, image), 401, /missing/);
    assertRefused(await call(url, image, { headers: { Authorization: "Bearer s3cre" } }), 401, /wrong/);
    assertRefused(await call(`${server.url}metrics`), 401, /missing/);
    assert.deepEqual((await call(url, image, { headers: { Authorization: "bearer s3cret" } })).json, expected);
    assert.equal((await call(`${server.url}health`)).status, 200);
    assert.doesNotMatch((await call(server.url)).body, /s3cret|"checks"/);
  });

  it("warns where it listens beyond loopback without a token", async () => {
    for (const [settings, count] of [
      [{}, 0],
      [{ host: "0.0.0.0", token: "t" }, 0],
      [{ host: "0.0.0.0" }, 1],
    ]) {
      const monitor = recordingMonitor();
      await start(settings, {}, monitor);
      await server.close();
      assert.equal(monitor.ofType("notice").filter(({ code }) => code === "no-token").length, count);
    }
  });

  it("answers 413 to too many bytes before they have all come, and to too many pixels", async () => {
    const url = await start({}, { bodyBytes: 2 ** 20, pixels: 1e4 });
    for (const [headers, bytes] of [
      [{ "Content-Length": 2 ** 21 }, 1],
      [{}, 2 ** 20 + 1],
    ]) {
      const { sent, answer } = begin(url, { headers });
      sent.write(Buffer.alloc(bytes));
      assertRefused(await answer, 413, /limit of 1 MiB/);
      sent.destroy();
    }
    assertRefused(await call(url, await solidPng([1, 2, 3], 101, 100)), 413, /megapixels/);
    assertRefused(await call(url, await solidPng([1, 2, 3, 4], 101, 100)), 413, /megapixels/);
    assert.equal((await call(url, image)).status, 200);
  });

  it("refuses what is beyond its line with 503 and Retry-After, and serves the rest", async () => {
    const url = await start({}, { waiting: 4 });
    const requests = Array.from({ length: 40 }, () => begin(url));
    for (const { sent } of requests) sent.flushHeaders();
    await Promise.all(requests.map(({ sent }) => once(sent, "socket").then(([socket]) => once(socket, "connect"))));
    for (const { sent } of requests) sent.end(image);
    const answers = await Promise.all(requests.map(({ answer }) => answer));
    const refused = answers.filter(({ status, headers }) => status === 503 && headers["retry-after"] === "1");
    const served = answers.filter(({ status }) => status === 200);
    assert.ok(refused.length > 0 && served.length >= 4 && refused.length + served.length === 40);
    for (const { json } of served) assert.deepEqual(json, expected);
    assert.equal((await call(url, image)).status, 200);
  });

  it("times out slow clients, which meanwhile hold no place in the line but only their bytes", async () => {
    const url = await start({}, { waiting: 1, heldBytes: 50_000, headerMs: 300, bodyMs: 2000 });
    const silent = connect(new URL(url).port, "127.0.0.1");
    silent.write("POST /predict HTTP/1.1\r\n");
    const slow = [begin(url), begin(url)];
    for (const { sent } of slow) sent.write(Buffer.alloc(20_000));
    assert.equal((await call(url, image)).status, 200);
    assertRefused(await call(url, Buffer.alloc(20_000)), 503, /large uploads/);
    assert.match(await text(silent), /^HTTP\/1.1 408/);
    for (const { answer } of slow) assertRefused(await answer, 408, /more than 2 s/);
    assertRefused(await call(url, Buffer.alloc(20_000)), 400, /Cannot read/);
  });

  it("drains on SIGTERM: a request that is under way is answered, and an idle connection does not hold it", async () => {
    const command = startHeadstart(["serve", out, "--port", 0, "--workers", 1, "--json"], { HEADSTART_TOKEN: "t" });
    await command.printed(/"url"/);
    const { url } = JSON.parse(command.stdout[0]);
    const idle = connect(new URL(url).port, "127.0.0.1").on("error", () => undefined);
    const { sent, answer } = begin(`${url}predict`, { headers: { Authorization: "Bearer t", Expect: "100-continue" } });
    await once(sent, "continue");
    command.signal("SIGTERM");
    await until(() =>
      fetch(`${url}health`).then(
        () => false,
        () => true,
      ),
    );
    sent.end(image);
    assert.deepEqual([(await answer).json, await command.exited], [expected, 0]);
    idle.destroy();
  });

  it("does not start on a port in use, with a bad origin, or for a model that takes no images", async () => {
    const { port } = new URL(await start());
    await assert.rejects(serve(out, { port: Number(port), workers: 1 }), /is in use/);
    await assert.rejects(serve(out, { port: 0, allowOrigin: "app.example" }), /--allow-origin has "app.example"/);
    await assert.rejects(serve(join(projectRoot, "test/formats/v1/forecast"), { port: 0 }), /takes only images/);
  });
});
