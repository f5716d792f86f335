import { mebibyte } from '../../../lib/base/limits.ts';
import { type Entry, fieldsBytes } from '../../../lib/formats/entry.ts';
import type { Place } from '../../../lib/formats/journal-file/reader.ts';
import type { EntryBatch, EntryFile } from './entry-file.ts';

/** Where a file's next entry is, and its time. */
export interface FilePosition {
  readonly file: EntryFile;
  /** Breaks ties between files. */
  readonly rank: number;
  readonly from: Place;
  readonly skip: number;
  readonly realtimeUs: number;
}

/** Duplicates are sought among entries with the same time. These bound how many are taken from one file at once. */
const maxSameTimeEntries = 1024;
const maxSameTimeBytes = mebibyte;

/** Reads one file for a merge. It loads nothing until its first entry is needed. */
export class MergeInput {
  readonly rank: number;
  /** Of the next entry; Infinity when none is left. */
  realtimeUs: number;
  taken = 0;
  readonly #start: FilePosition;
  readonly #count: number;
  readonly #onProblem?: (problem: string) => void;
  #batches?: ReturnType<EntryFile['read']>;
  #batch: EntryBatch;
  #at: number;

  constructor(start: FilePosition, count: number, onProblem?: (problem: string) => void) {
    this.#start = start;
    this.#count = count;
    this.#onProblem = onProblem;
    this.#batch = { from: start.from, entries: [] };
    ({ rank: this.rank, realtimeUs: this.realtimeUs, skip: this.#at } = start);
  }

  position(): FilePosition {
    return { ...this.#start, from: this.#batch.from, skip: this.#at, realtimeUs: this.realtimeUs };
  }

  /** The next entry, and those right after it that have the same time. */
  async takeSameTime(): Promise<Entry[]> {
    if (!this.#batches) await this.#refill();
    const group: Entry[] = [];
    const timeUs = this.realtimeUs;
    let bytes = 0;
    while (
      this.realtimeUs === timeUs &&
      timeUs !== Infinity &&
      group.length < maxSameTimeEntries &&
      bytes < maxSameTimeBytes
    ) {
      const entry = this.#batch.entries[this.#at++]!;
      group.push(entry);
      if (++this.taken === this.#count) this.realtimeUs = Infinity;
      else if (this.#at < this.#batch.entries.length) this.realtimeUs = this.#batch.entries[this.#at]!.realtimeUs;
      else await this.#refill();
      if (this.realtimeUs === timeUs) bytes += fieldsBytes(entry.fields);
    }
    return group;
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
 * Interleaves files by time, and keeps each file's own order. It has no state beyond its inputs' positions, so a new
 * merge from the positions at any step gives the same entries again.
 */
export class Merge {
  /** Sorted latest first. */
  readonly #waiting: MergeInput[];

  constructor(inputs: readonly MergeInput[]) {
    this.#waiting = [...inputs].sort(laterFirst);
  }

  /** The inputs whose next entry is the earliest; none at the end. */
  due(): MergeInput[] {
    const dueUs = this.#waiting.at(-1)?.realtimeUs;
    return this.#waiting.slice(this.#waiting.findLastIndex((input) => input.realtimeUs !== dueUs) + 1).reverse();
  }

  /** Takes the entries with the earliest time from the inputs that `due` gave. */
  async step(due: readonly MergeInput[]): Promise<Entry[]> {
    this.#waiting.length -= due.length;
    const groups: Entry[][] = [];
    for (const input of due) {
      groups.push(await input.takeSameTime());
      if (input.realtimeUs === Infinity) continue;
      this.#waiting.splice(this.#waiting.findLastIndex((other) => laterFirst(other, input) < 0) + 1, 0, input);
    }
    return groups.length === 1 ? groups[0]! : withoutDuplicates(groups);
  }
}

function laterFirst(left: MergeInput, right: MergeInput): number {
  return right.realtimeUs - left.realtimeUs || right.rank - left.rank;
}

/** Drops copies between files, but keeps as many repeats as any one file has, since a log may repeat itself. */
function withoutDuplicates(groups: readonly Entry[][]): Entry[] {
  const shown = new Map<string, number>();
  return groups.flatMap((group) => {
    const seen = new Map<string, number>();
    return group.filter((entry) => {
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
