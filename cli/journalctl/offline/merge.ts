import { type Entry, fieldsBytes } from '../../../lib/formats/entry.ts';
import type { Place } from '../../../lib/formats/journal-file/reader.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import type { EntryBatch, EntryFile } from './entry-file.ts';

/** Where a file's next entry is, and its time. */
export interface Bookmark {
  readonly file: EntryFile;
  /** Breaks ties between files. */
  readonly rank: number;
  readonly from: Place;
  readonly skip: number;
  readonly realtimeUs: number;
}

/** Of one file's entries with the same time, so many are compared with other files' at once. */
const maxTieEntries = 1024;
const maxTieBytes = mebibyte;

/** One file's part in a merge. It holds no entries until its first is due. */
export class Lane {
  readonly rank: number;
  /** Of the next entry; Infinity when none is left. */
  realtimeUs: number;
  taken = 0;
  readonly #start: Bookmark;
  readonly #count: number;
  readonly #onProblem?: (problem: string) => void;
  #batches?: ReturnType<EntryFile['read']>;
  #batch: EntryBatch;
  #at: number;

  constructor(start: Bookmark, count: number, onProblem?: (problem: string) => void) {
    this.#start = start;
    this.#count = count;
    this.#onProblem = onProblem;
    this.#batch = { from: start.from, entries: [] };
    ({ rank: this.rank, realtimeUs: this.realtimeUs, skip: this.#at } = start);
  }

  bookmark(): Bookmark {
    return { ...this.#start, from: this.#batch.from, skip: this.#at, realtimeUs: this.realtimeUs };
  }

  /** The next entry, and those right after it that have the same time. */
  async takeTie(): Promise<Entry[]> {
    if (!this.#batches) await this.#refill();
    const tie: Entry[] = [];
    const tieUs = this.realtimeUs;
    let bytes = 0;
    while (this.realtimeUs === tieUs && tieUs !== Infinity && tie.length < maxTieEntries && bytes < maxTieBytes) {
      const entry = this.#batch.entries[this.#at++]!;
      tie.push(entry);
      if (++this.taken === this.#count) this.realtimeUs = Infinity;
      else if (this.#at < this.#batch.entries.length) this.realtimeUs = this.#batch.entries[this.#at]!.realtimeUs;
      else await this.#refill();
      if (this.realtimeUs === tieUs) bytes += fieldsBytes(entry.fields);
    }
    return tie;
  }

  async #refill(): Promise<void> {
    this.#batches ??= this.#start.file.read(this.#start.from, this.#onProblem);
    while (this.#at >= this.#batch.entries.length) {
      const next = await this.#batches.next();
      this.#at -= this.#batch.entries.length;
      this.#batch = next.done ? { from: this.#batch.from, entries: [] } : next.value;
      if (next.done) break;
    }
    this.realtimeUs = this.#batch.entries[this.#at]?.realtimeUs ?? Infinity;
  }
}

/**
 * Interleaves files by time, and keeps each file's own order. It remembers nothing between steps,
 * so new lanes from the bookmarks of any step give the same entries again.
 */
export class Merge {
  /** The lane that is due comes last. */
  readonly #waiting: Lane[];

  constructor(lanes: readonly Lane[]) {
    this.#waiting = [...lanes].sort(laterFirst);
  }

  /** The lanes that the next step takes from; none at the end. */
  due(): Lane[] {
    const dueUs = this.#waiting.at(-1)?.realtimeUs;
    return this.#waiting.slice(this.#waiting.findLastIndex((lane) => lane.realtimeUs !== dueUs) + 1).reverse();
  }

  /** Takes the entries of the next moment from the lanes that `due` gave. */
  async step(due: readonly Lane[]): Promise<Entry[]> {
    this.#waiting.length -= due.length;
    const ties: Entry[][] = [];
    for (const lane of due) {
      ties.push(await lane.takeTie());
      if (lane.realtimeUs === Infinity) continue;
      this.#waiting.splice(this.#waiting.findLastIndex((other) => laterFirst(other, lane) < 0) + 1, 0, lane);
    }
    return ties.length === 1 ? ties[0]! : withoutCopies(ties);
  }
}

function laterFirst(left: Lane, right: Lane): number {
  return right.realtimeUs - left.realtimeUs || right.rank - left.rank;
}

/** An entry comes as often as it does in the file that has it most, since a log may well repeat itself. */
function withoutCopies(ties: readonly Entry[][]): Entry[] {
  const shown = new Map<string, number>();
  return ties.flatMap((tie) => {
    const seen = new Map<string, number>();
    return tie.filter((entry) => {
      const key = identityOf(entry);
      const times = (seen.get(key) ?? 0) + 1;
      seen.set(key, times);
      if (times <= (shown.get(key) ?? 0)) return false;
      shown.set(key, times);
      return true;
    });
  });
}

/** A .journal file keeps neither the order of an entry's fields nor an exact repeat of one. */
function identityOf({ monotonicUs, fields }: Entry): string {
  const items = new Set(fields.map(({ name, value }) => `${name}=${value}`));
  return [monotonicUs, ...[...items].sort()].join('\u0100');
}
