import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { InputError, messageOf } from "../../errors.js";
import { isLocked } from "../../io/folder-lock.js";

export async function startDashboard(
  folder: string,
  { host, port }: { host: string; port: number },
): Promise<{ url: string; close(): Promise<void> }> {
  const server = createServer((_, response) => {
    void isLocked(folder)
      .catch(() => false)
      .then((running) => response.end(JSON.stringify({ running })));
  }).listen(port, host);
  await once(server, "listening").catch((error: unknown) => {
    throw new InputError(`Cannot listen on ${host}:${port} (${messageOf(error)}). Choose another --port.`);
  });
  return {
    url: `http://${host}:${(server.address() as AddressInfo).port}/`,
    close: () => new Promise((resolve) => server.close(() => resolve()).closeAllConnections()),
  };
}
