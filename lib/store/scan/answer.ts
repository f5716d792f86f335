import type { Compressed } from '../../../proto/gen/waxlog/v1/entry_pb.ts';
import { decompress } from '../../formats/codec.ts';
import type { EntryList } from '../../formats/entry.ts';
import { type Result, resultBatches } from '../../formats/result-frame.ts';

export interface AnswerFrame extends Omit<Result, 'frame'> {
  readonly kind: 'frame';
  readonly payload: Compressed;
  /** The s= part of its entries' cursors, where that is not the journal's id. */
  readonly journalId?: string;
}

export async function answerBatches(answer: AnswerFrame, journalId: string): Promise<Iterable<EntryList>> {
  return resultBatches({ ...answer, frame: await decompress(answer.payload) }, answer.journalId ?? journalId);
}

export interface Warning {
  readonly kind: 'warning';
  readonly message: string;
  /** A follower gets nothing more until the cause is gone. */
  readonly isWaiting?: boolean;
  /** Set if a vacuum took the entries, so that no later query can find them. */
  readonly vacuumedCount?: number;
}

export type Answer = AnswerFrame | { readonly kind: 'caught-up'; readonly cursor: string } | Warning;
