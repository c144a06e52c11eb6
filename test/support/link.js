import { once } from "node:events";
import { connect, createServer } from "node:net";

/**
 * A loopback address that leads to the port `target`, as one machine's network link would: each way it has a delay, and a
 * rate that all its connections share. These may be changed at any time; a new target is for new connections.
 */
export async function startLink(target, { delayMs = 0, bytesPerSecond = Infinity } = {}) {
  const [sockets, busyUntil] = [new Set(), { up: 0, down: 0 }];

  function carry(from, to, way) {
    const underWay = [];
    const deliver = () => {
      while (underWay[0]?.due <= performance.now()) {
        const { bytes } = underWay.shift();
        if (!bytes) to.end();
        else if (to.writable) to.write(bytes);
      }
      if (underWay.length > 0) setTimeout(deliver, underWay[0].due - performance.now());
    };
    const send = (bytes) => {
      busyUntil[way] =
        Math.max(busyUntil[way], performance.now()) + (1000 * (bytes?.length ?? 0)) / link.bytesPerSecond;
      if (underWay.push({ bytes, due: busyUntil[way] + link.delayMs }) === 1) deliver();
    };
    sockets.add(from.setNoDelay(true));
    from.on("data", send).on("error", () => undefined);
    from.on("close", () => (sockets.delete(from), send(undefined)));
  }

  const server = createServer((near) => {
    const far = connect(link.target, "127.0.0.1");
    carry(near, far, "up");
    carry(far, near, "down");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const link = {
    ...{ target, delayMs, bytesPerSecond },
    url: `redis://127.0.0.1:${server.address().port}`,
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
  return link;
}
