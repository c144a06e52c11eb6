export type Role = "worker" | "run";

/** A worker process, or a command with its coordinator. */
export interface Member {
  role: Role;
  id: string;
}

/** The names of all that a cluster keeps in Redis. Each starts with the prefix, so one ACL pattern covers them. */
export class Keys {
  readonly #prefix: string;
  /** BullMQ's own prefix. A worker's queue is named by the worker's id. */
  readonly queues: string;

  constructor(prefix: string) {
    this.#prefix = prefix;
    this.queues = `${prefix}:queue`;
  }

  /** The set of ids that have announced themselves. */
  members(role: Role): string {
    return `${this.#prefix}:${role}s`;
  }

  /** A member's description. The member is alive while this key is. */
  presence({ role, id }: Member): string {
    return `${this.#prefix}:${role}:${id}`;
  }

  inbox(member: Member): string {
    return `${this.presence(member)}:inbox`;
  }

  /** A chunk on its way between the coordinator and one worker. */
  chunk(run: string, call: number): string {
    return `${this.#prefix}:run:${run}:chunk:${call}`;
  }

  /** A chunk that any worker may read. */
  staged(run: string, blob: string, index: number): string {
    return `${this.#prefix}:run:${run}:blob:${blob}:${index}`;
  }
}
