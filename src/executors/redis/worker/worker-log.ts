export interface WorkerLogEvent {
  /** ISO 8601. */
  time: string;
  /** Stable; see docs/cluster.md. */
  event: string;
  /** One line. */
  message: string;
  [field: string]: unknown;
}

export type Log = (event: string, message: string, fields?: Record<string, unknown>) => void;

export function createLog(write: (event: WorkerLogEvent) => void): Log {
  return (event, message, fields) => {
    // Errors quote text from jobs, which must not be able to forge a line or steer a terminal.
    write({ time: new Date().toISOString(), event, message: message.replace(/\p{Cc}+/gu, " "), ...fields });
  };
}
