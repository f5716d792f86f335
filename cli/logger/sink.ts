import type { Message } from './messages.ts';

/** Where messages go. */
export interface Sink {
  /** Resolves when there is room for more. */
  log(messages: readonly Message[]): Promise<void>;
  /** Resolves to the exit status. */
  close(): Promise<number>;
  /** As `close`, for a process that was told to end. Absent where nothing is held back. */
  closeSoon?(): Promise<void>;
}
