import type { Buffer } from 'node:buffer';
import type { Bytes } from '../../base/bytes.ts';
import { kibibyte, maxEntryBytes, maxEntryFields } from '../../base/limits.ts';
import type { Entry, Field } from '../entry.ts';
import { entryLimitsReason, fieldBytes, trimEntry } from '../trim-entry.ts';
import { decodeUint64 } from '../uint64.ts';
import { EntryList } from './entry-list.ts';
import { type FieldFault, FieldReader } from './fields.ts';
import { entryBootId, entryItemsAt, entryMonotonicUs, entryObject, entryRealtimeUs } from './objects.ts';
import { type JournalView, searchForEntry } from './objects.ts';

/** How far a file has been read. It stays valid as the file grows. */
export interface Place {
  /** Entries that are done with, read or lost. */
  readonly index: number;
  /** The offset of the last entry that was read. */
  readonly offset: number;
}

export const startOfFile: Place = { index: 0, offset: 0 };

/** Entries that could not be read, and fields that were left out of entries that could. */
export type Losses = Record<'entries' | FieldFault, number>;

export const noLosses = (): Losses => ({ entries: 0, damaged: 0, oversized: 0 });

export interface Batch {
  readonly entries: Entry[];
  readonly losses: Losses;
  readonly next: Place;
}

/** A batch is a short stretch of work, and small enough that hundreds of files can each have one in memory. */
const maxBatchSteps = 256;
const targetBatchBytes = 128 * kibibyte;

const unknownBoot = '0'.repeat(32);

/**
 * Reads the entries that the header counts, in the writer's order. Damage is counted and passed over.
 * With `awaitsTail`, damage that no entry follows is taken for a write that is under way, and reading ends before it.
 */
export async function* readBatches(view: JournalView, from: Place, awaitsTail = false): AsyncGenerator<Batch> {
  const fields = new FieldReader();
  const walk = new EntryWalk(view, from);
  /** Up to this index, some entry is known to follow. */
  let followedIndex = awaitsTail ? 0 : Infinity;
  let isAtTail = false;
  while (!walk.done && !isAtTail) {
    const totals = { losses: noLosses(), bytes: 0 };
    const entries: Entry[] = [];
    const firstIndex = walk.index;
    let next = walk.place;
    for (let step = 0; step < maxBatchSteps && totals.bytes < targetBatchBytes && !walk.done; step++) {
      const { damaged, oversized } = totals.losses;
      const object = walk.next();
      const entry = object && (await readEntry(view, object, fields, totals));
      if ((!entry || totals.losses.damaged > damaged) && walk.index >= followedIndex) {
        followedIndex = new EntryWalk(view, walk.place).passEntry();
        isAtTail = followedIndex === 0;
      }
      if (isAtTail) {
        Object.assign(totals.losses, { damaged, oversized });
        break;
      }
      if (entry) entries.push(entry);
      next = walk.place;
    }
    totals.losses.entries = next.index - firstIndex - entries.length;
    yield { entries, losses: totals.losses, next };
  }
}

/** One entry, if the list leads to it. */
export async function readEntryAt(list: EntryList, index: number): Promise<Entry | undefined> {
  const object = list.objectAt(index);
  return object && readEntry(list.view, object, new FieldReader(), { losses: noLosses(), bytes: 0 });
}

/** Follows the file's list of entries, and searches the file itself where the list is damaged. */
class EntryWalk {
  index: number;
  offset: number;
  readonly #view: JournalView;
  readonly #list: EntryList;

  constructor(view: JournalView, from: Place) {
    this.#view = view;
    this.#list = new EntryList(view);
    ({ index: this.index, offset: this.offset } = from);
  }

  get done(): boolean {
    return this.index >= this.#view.header.entryCount;
  }

  get place(): Place {
    return { index: this.index, offset: this.offset };
  }

  /** Goes past the next entry object that there is, and returns the index after it; 0 if there is none. */
  passEntry(): number {
    while (!this.done) if (this.next()) return this.index;
    return 0;
  }

  /** The next entry object. Offsets only rise, so no entry comes twice and every walk ends. */
  next(): Buffer | undefined {
    const listed = this.#list.offsetOf(this.index++);
    const object = listed > this.offset ? entryObject(this.#view, listed) : undefined;
    if (object) {
      this.offset = listed;
      return object;
    }
    // An earlier search has passed this entry.
    if (listed <= this.offset && entryObject(this.#view, listed)) return undefined;
    // The list is sound and the entry is not.
    const following = this.#list.offsetOf(this.index);
    if (listed > this.offset && following > listed && following < this.#view.bytes.size) return undefined;
    return this.#search();
  }

  #search(): Buffer | undefined {
    const found = searchForEntry(this.#view, this.offset);
    if (found === undefined) this.index = this.#view.header.entryCount;
    else this.offset = found;
    return found === undefined ? undefined : entryObject(this.#view, found);
  }
}

async function readEntry(
  view: JournalView,
  object: Buffer,
  reader: FieldReader,
  totals: { losses: Losses; bytes: number },
): Promise<Entry | undefined> {
  const { compact } = view.header;
  const fields: Field[] = [];
  let bytes = 0;
  for (let at = entryItemsAt; at < object.length; at += compact ? 4 : 16) {
    let field = reader.read(view, compact ? object.readUInt32LE(at) : decodeUint64(object, at));
    if (field instanceof Promise) field = await field;
    if (typeof field === 'string') totals.losses[field]++;
    else {
      bytes += fieldBytes(field);
      if (fields.push(field) > maxEntryFields || bytes > maxEntryBytes) {
        bytes -= fieldBytes(trimEntry(fields, bytes));
        totals.losses.oversized++;
      }
    }
  }
  if (fields.length === 0) return undefined;
  if (fields.length < maxEntryFields && bytes < maxEntryBytes - 64) addBootId(fields, object);
  totals.bytes += bytes;
  return { realtimeUs: entryRealtimeUs(object), monotonicUs: entryMonotonicUs(object), fields };
}

/** journalctl shows the boot of an entry that lacks the field, since the entry object names it too. */
function addBootId(fields: Field[], object: Buffer): void {
  if (fields.some((field) => field.name === '_BOOT_ID')) return;
  const value = entryBootId(object) as Bytes;
  if (value !== unknownBoot) fields.unshift({ name: '_BOOT_ID', value });
}

export function addLosses(total: Losses, more: Losses): void {
  for (const kind of ['entries', 'damaged', 'oversized'] as const) total[kind] += more[kind];
}

/** What was left out of entries that were read, one phrase for each cause. */
export function describeFieldLosses({ damaged, oversized }: Losses): string[] {
  const fields = (count: number): string => (count === 1 ? '1 field was' : `${count} fields were`);
  return [
    ...(damaged > 0 ? [`${fields(damaged)} damaged and left out`] : []),
    ...(oversized > 0 ? [`${fields(oversized)} left out, since ${entryLimitsReason}`] : []),
  ];
}
