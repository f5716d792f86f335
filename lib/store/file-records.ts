import { codeOf } from '../base/error.ts';
import type { Records, ValueRange } from './key-values.ts';
import { FileReader } from './leveldb/reader.ts';
import type { StoreFiles } from './leveldb/store-files.ts';
import { isShown, type KeyRange, pageBytes, pageRecords, type StoreRecord } from './record-pages.ts';

/** A store's records, straight from its files. LevelDB is not involved, because it writes whenever it opens a store. */
export class FileRecords implements Records {
  readonly #reader: FileReader;

  constructor(files: StoreFiles) {
    this.#reader = new FileReader(files);
  }

  async get(key: string): Promise<Buffer | undefined> {
    for await (const [version] of this.#reader.newest({ first: key, last: key })) if (version) return version.value;
    return undefined;
  }

  /** For keys that lie close together, since it reads all that lies between them. What it cannot read is absent. */
  async getMany(keys: string[]): Promise<(Buffer | undefined)[]> {
    const found = new Map<string, Buffer | undefined>(keys.map((key) => [key, undefined]));
    const sorted = keys.toSorted();
    const range = { gte: sorted[0], lt: `${sorted.at(-1)}\0` };
    for await (const { key, value } of readable(this.#records(range))) if (found.has(key)) found.set(key, value);
    return keys.map((key) => found.get(key));
  }

  values(range: ValueRange): ReturnType<Records['values']> {
    const records = this.#records(range);
    async function* values(): AsyncGenerator<Buffer> {
      let count = 0;
      for await (const { value } of records) {
        yield value;
        if (++count === range.limit) return;
      }
    }
    const all = async (): Promise<Buffer[]> => {
      const list: Buffer[] = [];
      for await (const value of values()) list.push(value);
      return list;
    };
    return { [Symbol.asyncIterator]: values, all };
  }

  /** As `readPage`. It leaves out what it cannot read, so its caller must run `checkTables` too. */
  async page(range: KeyRange): Promise<StoreRecord[]> {
    const page: StoreRecord[] = [];
    let bytes = 0;
    for await (const record of readable(this.#records({ gte: range.from, lt: range.before }))) {
      if (!isShown(record.key, range)) continue;
      bytes += record.key.length + record.value.length;
      if (page.push(record) >= pageRecords || bytes >= pageBytes) break;
    }
    return page;
  }

  /** An empty `lt` is no bound. */
  async *#records({ gt, gte = '', lt, reverse }: ValueRange): AsyncGenerator<StoreRecord> {
    const span = { first: gt === undefined ? gte : `${gt}\0`, last: lt || undefined, reverse };
    for await (const batch of this.#reader.newest(span)) {
      for (const { key, value } of batch) if (value && key !== span.last) yield { key, value };
    }
  }
}

async function* readable(records: AsyncIterable<StoreRecord>): AsyncGenerator<StoreRecord> {
  try {
    yield* records;
  } catch (error) {
    if (codeOf(error) !== 'corrupt') throw error;
  }
}
