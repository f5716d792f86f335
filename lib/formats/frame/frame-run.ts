import type { EntryList } from '../entry.ts';
import { FrameEntry } from './frame-entry.ts';
import type { Frame } from './frame.ts';

/** A frame's entries from `start` to before `end`. It makes an object only for an entry that is asked for. */
export class FrameRun implements EntryList {
  readonly frame: Frame;
  readonly start: number;
  readonly end: number;
  readonly #journalId: string;
  readonly #sequenceAt: (index: number) => number;

  constructor(frame: Frame, start: number, end: number, journalId: string, sequenceAt: (index: number) => number) {
    this.frame = frame;
    this.start = start;
    this.end = end;
    this.#journalId = journalId;
    this.#sequenceAt = sequenceAt;
  }

  get length(): number {
    return this.end - this.start;
  }

  at(place: number): FrameEntry | undefined {
    const index = place + (place < 0 ? this.end : this.start);
    return index >= this.start && index < this.end ? this.entryAt(index) : undefined;
  }

  /** `index` counts in the frame. */
  entryAt(index: number): FrameEntry {
    return new FrameEntry(this.frame, index, this.#journalId, this.#sequenceAt(index));
  }

  *[Symbol.iterator](): Generator<FrameEntry> {
    for (let index = this.start; index < this.end; index++) yield this.entryAt(index);
  }
}
