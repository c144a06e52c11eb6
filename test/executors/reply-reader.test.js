import assert from "node:assert/strict";
import { ReplyReader } from "../../dist/executors/redis/reply-reader.js";
import { Random } from "../../dist/random.js";

describe("ReplyReader", () => {
  it("gives the same replies however the stream is cut", () => {
    const long = "$5\r\n+OK\r\n".repeat(200);
    const exchanges = [
      ["+OK\r\n", 0, "OK"],
      [`$${long.length}\r\n${long}\r\n`, long.length + 9, Buffer.from(long)],
      ["$-1\r\n", 4, null],
      ["$0\r\n\r\n", 4, Buffer.alloc(0)],
      [`$${long.length}\r\n${long}\r\n`, 4, null],
      ["-OOM no room\r\n", 0, new Error("OOM no room")],
      ["$2\r\n\r\n\r\n", 2, Buffer.from("\r\n")],
      [":12\r\n", 0, "12"],
    ];
    const stream = Buffer.from(exchanges.map(([text]) => text).join(""));
    const expected = exchanges.map(([, , reply]) => reply);
    for (const longestCut of [1, 2, 3, 7, 100, 5000]) {
      const [random, replies] = [new Random("cuts", longestCut), []];
      const nextTarget = () => Buffer.alloc(exchanges[replies.length][1]);
      const reader = new ReplyReader(nextTarget, (reply) => replies.push(reply));
      for (let position = 0; position < stream.length;) {
        const count = stream.copy(reader.nextBuffer(), 0, position, position + 1 + random.below(longestCut));
        reader.advance(count);
        position += count;
      }
      assert.deepEqual(replies, expected);
    }
  });
});
