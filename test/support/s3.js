// A real S3 server on loopback, and a proxy that treats its requests badly.
import { CreateBucketCommand, DeleteObjectCommand, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { Agent, createServer, request } from "node:http";
import { join, sep } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort, startProcess, until } from "./redis.js";
import { skipUnlessCi } from "./skips.js";

export const LOGIN = { AWS_ACCESS_KEY_ID: "AKIDREADER", AWS_SECRET_ACCESS_KEY: "s3cret-of-the-bucket" };

export function requireS3(test) {
  if (spawnSync("weed", ["version"]).error)
    skipUnlessCi(test, "SeaweedFS's weed is not on the PATH (micromamba install -c conda-forge seaweedfs)");
}

/** SeaweedFS with the empty bucket `photos`. It keeps its data in `folder`. */
export async function startS3(folder) {
  const login = { accessKey: LOGIN.AWS_ACCESS_KEY_ID, secretKey: LOGIN.AWS_SECRET_ACCESS_KEY };
  const config = join(folder, "s3.json");
  writeFileSync(config, JSON.stringify({ identities: [{ name: "test", credentials: [login], actions: ["Admin"] }] }));
  const ports = {};
  for (const part of ["master", "volume", "filer", "s3"])
    for (const flag of ["port", "port.grpc"]) ports[`${part}.${flag}`] = await freePort();
  const flags = {
    ...{ dir: folder, ip: "127.0.0.1", "ip.bind": "127.0.0.1", "master.telemetry": false, s3: true, ...ports },
    ...{ "s3.config": config, "s3.port.iceberg": 0, "master.volumeSizeLimitMB": 256, "volume.max": 32 },
    ...{
      "master.raftHashicorp": true,
      "master.electionTimeout": "1s",
      "volume.preStopSeconds": 0,
      "volume.minFreeSpace": 0,
    },
  };
  const args = Object.entries(flags).map(([flag, value]) => `-${flag}=${value}`);
  const server = startProcess("weed", ["server", ...args], { cwd: folder });
  const url = `http://127.0.0.1:${ports["s3.port"]}`;
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
  const credentials = { accessKeyId: login.accessKey, secretAccessKey: login.secretKey };
  const client = new S3Client({ endpoint: url, region: "us-east-1", forcePathStyle: true, credentials });
  const Bucket = "photos";
  await until(async () => {
    if (server.hasExited) throw new Error(server.output());
    return client.send(new CreateBucketCommand({ Bucket })).catch(() => sleep(200));
  });
  const put = (Key, Body) => client.send(new PutObjectCommand({ Bucket, Key, Body }));
  return {
    url,
    put,
    remove: (Key) => client.send(new DeleteObjectCommand({ Bucket, Key })),
    /** Gives the folder's address in the bucket. */
    async upload(source, prefix) {
      const names = readdirSync(source, { recursive: true }).filter((name) => statSync(join(source, name)).isFile());
      const send = async () => {
        for (let name; (name = names.pop());)
          await put(`${prefix}/${name.replaceAll(sep, "/")}`, readFileSync(join(source, name)));
      };
      await Promise.all(Array.from({ length: 8 }, send));
      return `s3://${Bucket}/${prefix}`;
    },
    stop: () => (client.destroy(), server.kill()),
  };
}

const refuse = (response, status, code) => response.writeHead(status).end(`<Error><Code>${code}</Code></Error>`);

/**
 * `proxy.treat(request, count)` may wait, and says what becomes of a request: "throttle", "fail", "reset", "cut" in the
 * middle of its body, "expire", or nothing. `proxy.read` has the paths of the objects that were asked for.
 */
export async function startProxy(target, treat = () => undefined) {
  const agent = new Agent({ keepAlive: true });
  let count = 0;
  async function pass(asked, response) {
    if (asked.method === "GET" && !asked.url.includes("list-type"))
      proxy.read.push(decodeURIComponent(asked.url.split("?")[0]));
    const fate = await proxy.treat(asked, ++count);
    if (fate === "throttle") return refuse(response, 503, "SlowDown");
    if (fate === "fail") return refuse(response, 500, "InternalError");
    if (fate === "expire") return refuse(response, 400, "ExpiredToken");
    if (fate === "reset") return asked.socket.destroy();
    const { method, headers, url: path } = asked;
    const onward = request(target, { method, headers, path, agent }, (answer) => {
      response.writeHead(answer.statusCode, answer.headers);
      if (fate !== "cut" || method === "HEAD") return answer.pipe(response);
      answer.once("data", (bytes) =>
        response.write(bytes.subarray(0, bytes.length >> 1), () => asked.socket.destroy()),
      );
    });
    onward.on("error", () => asked.socket.destroy()).end();
  }
  const server = createServer((asked, response) => void pass(asked, response));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const proxy = {
    url: `http://127.0.0.1:${server.address().port}`,
    treat,
    read: [],
    close: () => (server.close().closeAllConnections(), agent.destroy()),
  };
  return proxy;
}

/** Delays every request, and spoils four in twenty-three. */
export const roughly = async (_, count) =>
  (await sleep(count % 30), { 1: "throttle", 7: "reset", 12: "cut", 18: "fail" })[count % 23];
