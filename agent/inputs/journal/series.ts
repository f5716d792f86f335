import type { Buffer } from 'node:buffer';
import type { Entry } from '../../../lib/formats/entry.ts';
import type { EntryList } from '../../../lib/formats/journal-file/entry-list.ts';
import { isSameEntry } from '../../../lib/formats/journal-file/objects.ts';
import { readEntryAt } from '../../../lib/formats/journal-file/reader.ts';
import type { EntryLists, ScannedFile } from './scan.ts';

/** Files that succeed one another by rotation, as one list of entries. */
export class Series {
  readonly files: readonly ScannedFile[];
  readonly entryCount: number;
  readonly #lists: EntryLists;
  /** For each file, the index there of its first entry that counts. */
  readonly #starts: readonly number[];

  constructor(files: readonly ScannedFile[], lists: EntryLists) {
    this.files = files.toSorted((left, right) => left.header.headNumber - right.header.headNumber);
    this.#lists = lists;
    this.#starts = this.files.map((file, at) => (at > 0 && this.#repeatsTail(file, this.files[at - 1]!) ? 1 : 0));
    this.entryCount = this.files.reduce((sum, { header }, at) => sum + header.entryCount - this.#starts[at]!, 0);
  }

  /** Undefined where there is none, or it cannot be read. */
  objectAt(index: number): Buffer | undefined {
    const place = this.#locate(index);
    return place?.list.objectAt(place.index);
  }

  async entryAt(index: number): Promise<Entry | undefined> {
    const place = this.#locate(index);
    return place && readEntryAt(place.list, place.index);
  }

  /** If a file fills while journald indexes an entry, the entry stays there and is also written to the next file. */
  #repeatsTail(file: ScannedFile, previous: ScannedFile): boolean {
    if (file.header.entryCount === 0 || previous.header.entryCount === 0) return false;
    const tail = this.#lists.of(previous)?.objectAt(previous.header.entryCount - 1);
    const head = this.#lists.of(file)?.objectAt(0);
    return tail !== undefined && head !== undefined && isSameEntry(tail, head);
  }

  #locate(index: number): { list: EntryList; index: number } | undefined {
    if (index < 0) return undefined;
    for (const [at, file] of this.files.entries()) {
      index += this.#starts[at]!;
      if (index < file.header.entryCount) {
        const list = this.#lists.of(file);
        return list && { list, index };
      }
      index -= file.header.entryCount;
    }
    return undefined;
  }
}
