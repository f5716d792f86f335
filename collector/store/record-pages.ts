import { codeOf, messageOf, WaxlogError } from '../../proto/error.ts';
import { mebibyte } from '../../proto/limits.ts';
import type { Database } from './database.ts';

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

/** The first records of a range, in key order; none only if the range is empty. */
export async function readPage(database: Database, wanted: KeyRange): Promise<StoreRecord[]> {
  const { from, before } = wanted;
  const range = { ...(from && { gte: from }), ...(before && { lt: before }) };
  const iterator = database.iterator({ ...range, highWaterMarkBytes: pageBytes });
  try {
    for (let found = await iterator.nextv(pageRecords); found.length > 0; found = await iterator.nextv(pageRecords)) {
      const page = found.flatMap(([key, value]) => (isShown(key, wanted) ? { key, value } : []));
      if (page.length > 0) return page;
    }
    return [];
  } catch (error) {
    // A read past the end of a table that was cut short is an invalid argument to LevelDB.
    const isDamage = codeOf(error) === 'LEVEL_CORRUPTION' || messageOf(error).endsWith('.ldb: Invalid argument');
    const code = isDamage ? 'corrupt' : 'unavailable';
    throw new WaxlogError(code, `LevelDB cannot read the store: ${messageOf(error)}`);
  } finally {
    await iterator.close();
  }
}
