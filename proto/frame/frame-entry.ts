import type { Bytes } from '../bytes.ts';
import type { Field, StoredEntry } from '../entry.ts';
import { fieldsAt, type Frame, slotValue, type Template } from './frame.ts';

/** An entry that stays in its frame. Printing reads a few values by their place, and so never builds `fields`. */
export class FrameEntry implements StoredEntry {
  readonly journalId: string;
  readonly sequence: number;
  readonly template: Template;
  readonly #frame: Frame;
  readonly #index: number;
  #fields?: Field[];

  constructor(frame: Frame, index: number, journalId: string, sequence: number) {
    this.journalId = journalId;
    this.sequence = sequence;
    this.template = frame.templates[frame.templateOf[index]!]!;
    this.#frame = frame;
    this.#index = index;
  }

  get realtimeUs(): number {
    return this.#frame.realtimeUs[this.#index]!;
  }

  get monotonicUs(): number {
    return this.#frame.monotonicUs[this.#index]!;
  }

  get fields(): readonly Field[] {
    return (this.#fields ??= fieldsAt(this.#frame, this.#index));
  }

  valueAt(place: number): Bytes {
    const { template } = this;
    const shared = template[place]!.value;
    if (shared !== undefined) return shared;
    // Counting from the end is shorter, since MESSAGE is nearly always among the last fields.
    let valueNumber = this.#frame.firstValue[this.#index + 1]! - 1;
    for (let at = template.length - 1; at > place; at--) if (template[at]!.value === undefined) valueNumber--;
    return slotValue(this.#frame, valueNumber);
  }
}
