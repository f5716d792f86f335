import { ClassicLevel } from 'classic-level';
import { codeOf, messageOf, WaxlogError } from '../../proto/error.ts';
import { tableBytesFor } from './space.ts';

export type Database = ClassicLevel<string, Buffer>;

export interface ValueRange {
  readonly gt?: string;
  readonly gte?: string;
  readonly lt: string;
  readonly reverse?: boolean;
  readonly limit?: number;
}

/** All that queries need of a store. LevelDB has it, and so has `FileRecords`, which cannot write. */
export interface Records {
  get(key: string, options?: { fillCache: boolean }): Promise<Buffer | undefined>;
  getMany(keys: string[], options?: { fillCache: boolean }): Promise<(Buffer | undefined)[]>;
  values(range: ValueRange): AsyncIterable<Buffer> & { all(): Promise<Buffer[]> };
}

/** A change without a value deletes the key. */
export interface Change {
  readonly key: string;
  readonly value?: Buffer;
}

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
    const remedy = messageOf(cause).startsWith('Corruption') ? "run 'waxlog repair'" : 'make room or mend its disk';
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
