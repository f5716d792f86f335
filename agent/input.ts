import type { Bytes } from '../lib/base/bytes.ts';
import type { Entry, Field } from '../lib/formats/entry.ts';
import type { Template } from '../lib/formats/frame/frame.ts';

/** A source of entries that the agent runs. */
export interface Input {
  /** What keeps it from collecting at present, for `waxlog status`. */
  readonly problems?: readonly string[];
  /** Resolves when it will add nothing more. */
  stop(): Promise<void>;
}

/**
 * Where inputs put entries. All that is added and set without an `await` in between reaches the spool in one
 * write, or not at all. Callers check names and sizes (`fieldsProblem`) first.
 */
export interface Intake {
  /** This machine's `_BOOT_ID`, `_MACHINE_ID` and `_HOSTNAME`. The array is replaced when the host is renamed. */
  readonly hostFields: readonly Field[];
  /** False while the spool is full or behind. An input that cannot wait then calls `countLoss`. */
  readonly hasRoom: boolean;
  /** Resolves to true when there is room for about a frame, or to false if `signal` aborts first. */
  room(signal?: AbortSignal): Promise<boolean>;

  /** Adds an entry with the present time. The fields are stored as given: add `hostFields` to them. */
  addNow(fields: readonly Field[]): void;
  addEntry(entry: Entry): void;
  /** The quick way, for many entries under one `template` object. */
  addValues(template: Template, realtimeUs: number, monotonicUs: number, values: readonly Bytes[]): void;

  /** What inputs have set, in this run or an earlier one. Each kind of input starts its keys with its own prefix. */
  readonly positions: ReadonlyMap<string, string>;
  /** `undefined` forgets the key. */
  setPosition(key: string, value: string | undefined): void;

  /** Resolves when all that has been added and set is synced in the spool. */
  synced(): Promise<void>;
  /** Each reason's total becomes a gap entry, "N entries were lost: REASON". The count may be unknown. */
  countLoss(reason: string, entryCount: number | undefined): void;
}
