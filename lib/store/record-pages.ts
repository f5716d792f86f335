import { mebibyte } from '../base/limits.ts';

/** A page ends with the record that passes either bound, so that even with a largest block it fits one message. */
export const pageBytes = mebibyte;
export const pageRecords = 4096;

/** Tokens and members. No query reads them, and no reader may. */
const privatePrefix = 'access/';

export interface StoreRecord {
  readonly key: string;
  readonly value: Buffer;
}

export interface KeyRange {
  readonly from: string;
  /** Empty if the range has no end. */
  readonly before: string;
  /** Also gives tokens and members. */
  readonly withAccess?: boolean;
}

export function isShown(key: string, { withAccess }: KeyRange): boolean {
  return withAccess === true || !key.startsWith(privatePrefix);
}
