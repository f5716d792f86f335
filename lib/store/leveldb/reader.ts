import { faultIn, keyOf, malformed, type Version } from './coding.ts';
import { mergeRuns } from './merge.ts';
import { describeFault, type StoreFiles, type Table } from './store-files.ts';
import { dataVersions, type IndexEntry, readBlocks, readIndex } from './table.ts';

/** An index has up to about 4,000 entries. */
const maxCachedIndexes = 64;

/** Both ends count. */
export interface KeySpan {
  readonly first: string;
  readonly last?: string;
  readonly reverse?: boolean;
}

/** Finds records in a store's files, by the manifest and the indexes. Only `checkTables` shows that those are true. */
export class FileReader {
  readonly #files: Pick<StoreFiles, 'logged' | 'runs'>;
  readonly #indexes = new Map<Table, Promise<IndexEntry[]>>();

  constructor(files: Pick<StoreFiles, 'logged' | 'runs'>) {
    this.#files = files;
  }

  /** The newest version of each key, in batches. It passes over what it cannot read, and then rejects at the end. */
  async *newest(span: KeySpan): AsyncGenerator<Version[]> {
    const faults: string[] = [];
    const logged = inOrder(within(this.#files.logged, span), span);
    const runs = [
      (logged.length > 0 ? [logged] : []).values(),
      ...this.#files.runs.map((tables) => this.#run(tables, span, faults)),
    ];
    for await (const batch of mergeRuns(runs, span.reverse)) {
      yield batch.map((versions) => versions.reduce((best, next) => (next.sequence > best.sequence ? next : best)));
    }
    if (faults[0]) throw malformed(faults[0]);
  }

  async *#run(tables: readonly Table[], span: KeySpan, faults: string[]): AsyncGenerator<readonly Version[]> {
    const overlapping = tables.filter(({ firstKey, lastKey }) => lastKey >= span.first && !isPast(firstKey, span));
    for (const table of inOrder(overlapping, span)) {
      const passOver = (error: unknown): [] => {
        faults.push(describeFault({ kind: 'damage', file: table.file.name, reason: faultIn(error) }));
        return [];
      };
      const index = await this.#indexOf(table).catch(passOver);
      const start = firstWhere(index, ({ separator }) => keyOf(separator) >= span.first);
      const end = firstWhere(index, ({ separator }) => isPast(keyOf(separator), span)) + 1;
      for (const { stored } of readBlocks(table.file, inOrder(index.slice(start, end), span))) {
        const versions = within(await stored.then(dataVersions).catch(passOver), span);
        if (versions.length > 0) yield inOrder(versions, span);
      }
    }
  }

  #indexOf(table: Table): Promise<IndexEntry[]> {
    const index = this.#indexes.get(table) ?? readIndex(table.file);
    this.#indexes.delete(table);
    this.#indexes.set(table, index);
    if (this.#indexes.size > maxCachedIndexes) this.#indexes.delete(this.#indexes.keys().next().value!);
    return index;
  }
}

function isPast(key: string, { last }: KeySpan): boolean {
  return last !== undefined && key > last;
}

function within(versions: readonly Version[], span: KeySpan): readonly Version[] {
  const start = firstWhere(versions, ({ key }) => key >= span.first);
  const end = firstWhere(versions, ({ key }) => isPast(key, span));
  return versions.slice(start, end);
}

function inOrder<Item>(items: readonly Item[], { reverse }: KeySpan): readonly Item[] {
  return reverse ? items.toReversed() : items;
}

/** `holds` must be false up to some place and true from there on. */
function firstWhere<Item>(items: readonly Item[], holds: (item: Item) => boolean): number {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (holds(items[middle]!)) high = middle;
    else low = middle + 1;
  }
  return low;
}
