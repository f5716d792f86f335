import type { Bytes } from '../../base/bytes.ts';
import type { Field, StoredEntry } from '../entry.ts';
import { fieldsAt, type Frame, slotValue } from './frame.ts';

/** An entry that stays in its frame. Printing reads a few values by their place, and so never builds `fields`. */
export class FrameEntry implements StoredEntry {
  // Only declared, because V8 constructs a class with fields of its own several times more slowly.
  declare readonly frame: Frame;
  declare readonly index: number;
  declare readonly journalId: string;
  declare readonly sequence: number;
  declare private builtFields: Field[] | undefined;

  constructor(frame: Frame, index: number, journalId: string, sequence: number) {
    this.frame = frame;
    this.index = index;
    this.journalId = journalId;
    this.sequence = sequence;
    this.builtFields = undefined;
  }

  get realtimeUs(): number {
    return this.frame.realtimeUs[this.index]!;
  }

  get monotonicUs(): number {
    return this.frame.monotonicUs[this.index]!;
  }

  get fields(): readonly Field[] {
    return (this.builtFields ??= fieldsAt(this.frame, this.index));
  }

  /** The same as `fields[place].value`, but cheaper. */
  valueAt(place: number): Bytes {
    const { frame, index } = this;
    const template = frame.templates[frame.templateOf[index]!]!;
    const shared = template[place]!.value;
    if (shared !== undefined) return shared;
    // Counting from the end is shorter, since MESSAGE is nearly always among the last fields.
    let valueNumber = frame.firstValue[index + 1]! - 1;
    for (let at = template.length - 1; at > place; at--) if (template[at]!.value === undefined) valueNumber--;
    return slotValue(frame, valueNumber);
  }
}

/** `instanceof` would miss the entries of a part of the build that has its own copy of the class. */
export function isFrameEntry(entry: StoredEntry): entry is FrameEntry {
  return (entry as Partial<FrameEntry>).frame !== undefined;
}
