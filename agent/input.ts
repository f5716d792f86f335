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
 * Where inputs put entries. Entries and positions that are given with no `await` in between reach the spool in one
 * atomic write. Callers check names and sizes (`fieldsProblem`) first.
 */
export interface Intake {
  /** This machine's `_BOOT_ID`, `_MACHINE_ID` and `_HOSTNAME`. The array is replaced when the host is renamed. */
  readonly hostFields: readonly Field[];
  /** Backpressure: false while the spool is full or its disk lags. An input that cannot wait then calls `countLoss`. */
  readonly hasRoom: boolean;
  /** Resolves to true when there is room for about a frame, or to false if `signal` aborts first. */
  room(signal?: AbortSignal): Promise<boolean>;

  /** Adds an entry with the present time. The fields are stored as given: add `hostFields` to them. */
  addNow(fields: readonly Field[]): void;
  addEntry(entry: Entry): void;
  /** The fast path, for many entries that share one `template` object. */
  addValues(template: Template, realtimeUs: number, monotonicUs: number, values: readonly Bytes[]): void;

  /** A durable key-value store of how far inputs have read. Each kind of input has its own key prefix. */
  readonly positions: ReadonlyMap<string, string>;
  /** `undefined` forgets the key. */
  setPosition(key: string, value: string | undefined): void;

  /** Resolves when all that has been added and set is synced in the spool. */
  synced(): Promise<void>;
  /** Each reason's total becomes a gap entry, "N entries were lost: REASON". The count may be unknown. */
  countLoss(reason: string, entryCount: number | undefined): void;
}
