import type { Bytes } from '../base/bytes.ts';
import type { EntryList } from '../formats/entry.ts';

// Queries as plain data. waxlog/v1/query.proto says what each part means.

export type Filter =
  | { readonly kind: 'match'; readonly name: string; readonly values: readonly Bytes[] }
  | { readonly kind: 'all' | 'any'; readonly filters: readonly Filter[] };

export interface Pattern {
  readonly text: string;
  readonly ignoreCase: boolean;
}

export interface Query {
  readonly filter?: Filter;
  readonly pattern?: Pattern;
  readonly sinceUs?: number;
  readonly untilUs?: number;
  readonly order: 'time' | 'arrival';
  readonly reverse?: boolean;
  readonly start?: { readonly cursor: string; readonly inclusive: boolean };
  readonly limit?: { readonly keep: 'head' | 'tail'; readonly count: number };
  readonly follow?: boolean;
  readonly endCursor?: boolean;
}

export type QueryEvent =
  | {
      readonly kind: 'entries';
      readonly entries: EntryList;
      /** Frees memory early, for a caller that will read none of the entries so far again. */
      readonly release?: () => void;
    }
  | { readonly kind: 'caught-up'; readonly cursor: string }
  | { readonly kind: 'warning'; readonly message: string };

export interface Boot {
  readonly bootId: Bytes;
  /** Empty if the entries lack the field. */
  readonly machineId: Bytes;
  readonly hostname: Bytes;
  readonly firstUs: number;
  readonly lastUs: number;
  readonly firstMachineId?: Bytes;
  readonly otherHostnames?: readonly Bytes[];
}

/** Adds what else a boot's host was called during it, if anything. */
export function withAliases(boot: Boot, firstMachineId: Bytes, hostnames: Iterable<Bytes>): Boot {
  const otherHostnames = [...hostnames].filter((name) => name !== '' && name !== boot.hostname).sort();
  return {
    ...boot,
    ...(firstMachineId !== '' && firstMachineId !== boot.machineId && { firstMachineId }),
    ...(otherHostnames.length > 0 && { otherHostnames }),
  };
}

export interface SegmentInfo {
  readonly firstSequence: number;
  readonly entryCount: number;
  readonly minRealtimeUs: number;
  readonly maxRealtimeUs: number;
  readonly storedBytes: number;
  /** 0 while the segment is open. */
  readonly closedAtUs: number;
  /** On a cluster: whose segment it is. */
  readonly journalId?: string;
}

export interface JournalInfo {
  readonly journalId: string;
  readonly segments: readonly SegmentInfo[];
  readonly diskBytes: number;
}

/** What `journalctl` reads from: a collector, a stopped store, or files. */
export interface JournalReader {
  /** Leaving the loop early cancels the query. */
  query(query: Query): AsyncIterable<QueryEvent>;
  fieldNames(): Promise<string[]>;
  /** Each distinct value once, in batches. */
  fieldValues(name: string): AsyncIterable<readonly Bytes[]>;
  /** In order of `firstUs`. */
  boots(): Promise<Boot[]>;
  describe(): Promise<JournalInfo>;
  close(): Promise<void>;
}
