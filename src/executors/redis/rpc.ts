import { setTimeout as sleep } from "node:timers/promises";
import { HeadstartError, messageOf } from "../../errors.js";
import { deferred, type Deferred } from "./deferred.js";
import { sendFrame, unseal } from "./frame.js";
import type { Membership } from "./membership.js";
import { rpcMessage, parseMessage, type RpcMessage, type RpcRequest } from "./protocol.js";
import { repeat } from "./timing.js";

/** Reads that wait on the inbox at once, so that a message need not wait for a round trip. */
const READS_AHEAD = 16;

export interface Reply {
  answer?: unknown;
  bytes?: Uint8Array;
}

export interface RpcHandler {
  /** The same request may come more than once. Bytes that are given at once are copied at once. */
  answer(request: RpcRequest, from: string): Reply | Promise<Reply>;
  onDamaged?(): void;
  onError(error: unknown): void;
}

/**
 * Carries requests and replies between a run and its workers, until `signal` aborts. An inbox is a list, because ACL
 * users have no Pub/Sub channels by default. A message may be lost, so a request is repeated until it has a reply.
 */
export class RpcChannel {
  readonly #membership: Membership;
  readonly #host: RpcHandler;
  readonly #signal: AbortSignal;
  readonly #calls = new Map<number, { send(): void; sentAt: number; reply: Deferred<Reply> }>();
  #serial = 0;
  #lastReplyAt = 0;

  constructor(membership: Membership, host: RpcHandler, signal: AbortSignal) {
    this.#membership = membership;
    this.#host = host;
    this.#signal = signal;
    for (let i = 0; i < READS_AHEAD; i++) void this.#listen();
    membership.watch({ reconnected: () => this.#calls.forEach((call) => call.send()) });
    repeat(membership.timing.heartbeat, signal, () => this.#repeatOverdue());
  }

  async ask(to: string, request: RpcRequest, signal: AbortSignal): Promise<Reply> {
    signal.throwIfAborted();
    const [call, reply] = [this.#serial++, deferred<Reply>()];
    const send = () => {
      this.#calls.set(call, { send, sentAt: performance.now(), reply });
      this.#post(to, { from: this.#membership.self.id, call, request });
    };
    const onAbort = () => reply.reject(signal.reason);
    signal.addEventListener("abort", onAbort);
    send();
    try {
      return await reply.promise;
    } finally {
      this.#calls.delete(call);
      signal.removeEventListener("abort", onAbort);
    }
  }

  /** Sent once, so it must do no harm if it is lost. */
  tell(to: string, request: RpcRequest): void {
    this.#post(to, { from: this.#membership.self.id, request });
  }

  #post(id: string, message: RpcMessage, bytes?: Uint8Array): void {
    const { bulk, keys, self, timing } = this.#membership;
    const inbox = keys.inbox({ role: self.role === "run" ? "worker" : "run", id });
    const sent = [
      sendFrame(bulk, ["rpush", inbox], JSON.stringify(message), bytes),
      bulk.pexpire(inbox, timing.expiry),
    ];
    Promise.all(sent).catch((error) => this.#host.onError(error));
  }

  async #listen(): Promise<void> {
    const { listener, keys, self, timing } = this.#membership;
    while (!this.#signal.aborted) {
      try {
        const [, frame] = (await listener.blpopBuffer(keys.inbox(self), 2)) ?? [];
        if (frame) void this.#receive(frame);
      } catch (error) {
        this.#host.onError(error);
        await sleep(timing.heartbeat, undefined, { ref: false });
      }
    }
  }

  async #receive(frame: Buffer): Promise<void> {
    const opened = unseal(frame);
    const received = opened && parseMessage(rpcMessage, opened.text);
    if (!received) return this.#host.onDamaged?.();
    if ("reply" in received) {
      this.#lastReplyAt = performance.now();
      const waiting = this.#calls.get(received.reply)?.reply;
      if (received.error !== undefined) return waiting?.reject(new HeadstartError(received.error));
      return waiting?.resolve({ answer: received.answer, bytes: opened.bytes });
    }
    const { from, call, request } = received;
    try {
      const reply = this.#host.answer(request, from);
      const { answer, bytes } = reply instanceof Promise ? await reply : reply;
      if (call !== undefined) this.#post(from, { reply: call, answer }, bytes);
    } catch (error) {
      if (call !== undefined) this.#post(from, { reply: call, error: messageOf(error) });
    }
  }

  /** While replies keep coming, the network is only slow, and asking again would make it slower. */
  #repeatOverdue(): void {
    const [now, { lost, outage }] = [performance.now(), this.#membership.timing];
    if (!this.#membership.isConnected) return;
    for (const call of this.#calls.values()) {
      if (now - Math.max(call.sentAt, this.#lastReplyAt) > lost || now - call.sentAt > outage) call.send();
    }
  }
}
