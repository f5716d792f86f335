import type { Message } from './messages.ts';

/** Where messages go. */
export interface Sink {
  /** Resolves when there is room for more. */
  log(messages: readonly Message[]): Promise<void>;
  /** Resolves to the exit status. */
  close(): Promise<number>;
  /** As `close`, after a signal. Absent if the sink buffers nothing. */
  closeWithTimeout?(): Promise<void>;
}
