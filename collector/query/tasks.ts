import type { ErrorCode } from '../../proto/error.ts';
import type { Query } from '../../proto/query.ts';
import type { BlockRange } from './source.ts';

// What the collector and its scan threads say to each other. Every message names its job.

export type Task =
  | { readonly kind: 'query'; readonly query: Query }
  | { readonly kind: 'field-names' }
  | { readonly kind: 'field-values'; readonly name: string }
  | { readonly kind: 'boots' };

/** What a scan thread, which has no LevelDB of its own, asks of the collector. */
export interface Question {
  readonly about: 'block' | 'summary' | 'vacuumed';
  readonly sequence: number;
}

export type Reply = Uint8Array | boolean | undefined;

export type ToThread = { readonly job: number } & (
  | { readonly kind: 'start'; readonly task: Task; readonly journalId: string; readonly blocks: readonly BlockRange[] }
  /** The reader has taken an item, so there is room for another. */
  | { readonly kind: 'more' }
  | { readonly kind: 'reply'; readonly reply: Reply; readonly failure?: string }
  | { readonly kind: 'cancel' }
);

export type FromThread = { readonly job: number } & (
  | { readonly kind: 'item'; readonly item: unknown }
  | { readonly kind: 'question'; readonly question: Question }
  | { readonly kind: 'end'; readonly failure?: { readonly code: ErrorCode; readonly message: string } }
);
