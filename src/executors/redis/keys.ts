export type Role = "worker" | "run";

/** A worker process, or a command with its coordinator. */
export interface Member {
  role: Role;
  id: string;
}

/** The queue of the jobs that any worker can do. */
export const SHARED_QUEUE = "jobs";

export const queueOf = (worker: string) => `worker-${worker}`;

/** The names of all that a cluster keeps in Redis. Each starts with the prefix, so one ACL pattern covers them. */
export class Keys {
  readonly #prefix: string;
  /** BullMQ's own prefix. */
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

  /** A chunk that any worker may read. */
  staged(run: string, blob: string, offset: number): string {
    return `${this.#prefix}:run:${run}:blob:${blob}:${offset}`;
  }
}
