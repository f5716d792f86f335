import { mebibyte } from '../../lib/base/limits.ts';
import type { Change } from '../../lib/store/key-values.ts';
import type { StoreRecord } from '../../lib/store/record-pages.ts';
import { keyRange } from '../../lib/store/records.ts';
import { type Database, readPage, writeBatch } from '../store/database.ts';

/** Each write costs a sync. */
const batchBytes = 4 * mebibyte;

/** The store that a repair builds. It gathers many changes into few writes. */
export class Draft {
  /** All that it has been given. */
  changeCount = 0;
  readonly database: Database;
  #changes: Change[] = [];
  #bytes = 0;

  constructor(database: Database) {
    this.database = database;
  }

  async add(...changes: readonly Change[]): Promise<void> {
    for (const { key, value } of changes) {
      // A copy, so that the file that it was read from need not stay in memory.
      this.#changes.push({ key, value: value && Buffer.from(value) });
      this.#bytes += key.length + (value?.length ?? 0);
    }
    this.changeCount += changes.length;
    if (this.#bytes >= batchBytes) await this.flush();
  }

  async flush(): Promise<void> {
    await writeBatch(this.database, this.#changes.splice(0));
    this.#bytes = 0;
  }

  /** Every record of a kind. Pages are read one by one, so that no iterator is open while LevelDB compacts. */
  async *records(kind: string): AsyncGenerator<StoreRecord> {
    await this.flush();
    const { gt, lt: before } = keyRange(kind);
    for (let page = await readPage(this.database, { from: gt, before }); page.length > 0;) {
      yield* page;
      page = await readPage(this.database, { from: `${page.at(-1)!.key}\0`, before });
    }
  }
}
