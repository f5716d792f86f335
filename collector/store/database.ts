import { ClassicLevel } from 'classic-level';
import { codeOf, messageOf, WaxlogError } from '../../lib/base/error.ts';
import type { Change } from '../../lib/store/key-values.ts';
import { isShown, type KeyRange, pageBytes, pageRecords, type StoreRecord } from '../../lib/store/record-pages.ts';
import { tableBytesFor } from './disk-size.ts';

export type Database = ClassicLevel<string, Buffer>;

/** Keys are read as latin1, so that even a key that waxlog never wrote keeps its bytes. */
const keyEncoding = {
  name: 'latin1',
  format: 'buffer' as const,
  encode: (key: string): Buffer => Buffer.from(key, 'latin1'),
  decode: (key: Buffer): string => key.toString('latin1'),
};

export async function openDatabase(folder: string, { create }: { create: boolean }): Promise<Database> {
  const database = new ClassicLevel<string, Buffer>(folder, {
    keyEncoding,
    valueEncoding: 'buffer',
    createIfMissing: create,
    writeBufferSize: tableBytesFor(folder) / 2,
    maxFileSize: tableBytesFor(folder),
  });
  try {
    await database.open();
    return database;
  } catch (error) {
    const cause = (error as Error).cause ?? error;
    if (codeOf(cause) === 'LEVEL_LOCKED') {
      const remedy = 'stop the collector that holds it, or set another WAXLOG_HOME';
      throw new WaxlogError('failed', `the store ${folder} is locked; ${remedy}`);
    }
    const remedy = messageOf(cause).startsWith('Corruption') ? "run 'waxlog repair'" : 'make room or repair its disk';
    throw new WaxlogError('unavailable', `cannot open the store ${folder}: ${messageOf(cause)}; ${remedy}`);
  }
}

/** Every batch is synced, because this LevelDB does not sync a log file when it moves on to the next. */
export function writeBatch(database: Database, changes: readonly Change[]): Promise<void> {
  const operations = changes.map(({ key, value }) =>
    value ? { type: 'put' as const, key, value } : { type: 'del' as const, key },
  );
  return database.batch(operations, { sync: true });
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

export async function isEmpty(database: Database): Promise<boolean> {
  return (await database.keys({ limit: 1 }).all()).length === 0;
}
