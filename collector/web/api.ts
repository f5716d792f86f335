// What the page and the collector say to each other, as JSON. Both come from one build, so this may change freely.
// It imports nothing, since it is compiled for the browser too. Log values are latin1 strings of their bytes.

export const proofHeader = 'waxlog-proof';

export type Pair = readonly [name: string, value: string];

export interface Search {
  /** What the search box holds. */
  readonly line: string;
  /** The zone of the times in `line`. */
  readonly zone: string;
  /** Values of one field are alternatives. */
  readonly filters: readonly Pair[];
  /** Only entries this recent, unless `line` has --since or --until. 0 for all. */
  readonly lastUs: number;
  /** Both ends are included. It takes the place of `lastUs`. */
  readonly zoom?: readonly [fromUs: number, toUs: number];
}

export interface Row {
  readonly cursor: string;
  readonly timeUs: number;
  readonly fields: readonly Pair[];
  /** Some value is shortened, or some field left out. */
  readonly isCut: boolean;
}

export interface Page {
  /** Newest first. */
  readonly rows: readonly Row[];
  readonly hasMore: boolean;
  /** Asking for the news after this gives the entries that have arrived since. */
  readonly newsCursor: string;
  readonly warnings: readonly string[];
  readonly hasOwnTimes: boolean;
  readonly follows: boolean;
  /** What every message contains, in lower case. */
  readonly literals: readonly string[];
}

export interface Facet {
  readonly field: string;
  readonly values: readonly (readonly [value: string, entries: number])[];
  readonly otherEntries: number;
}

export interface Overview {
  readonly entries: number;
  readonly startUs: number;
  readonly everyUs: number;
  /** For each span from `startUs` on, its entries of priority 0 to 7, and then all others. */
  readonly buckets: readonly (readonly number[])[];
  readonly facets: readonly Facet[];
  readonly warnings: readonly string[];
}

export interface Health {
  readonly entries: number;
  readonly diskBytes: number;
  readonly sealNumber: number;
  readonly sealedAtUs: number;
  readonly unsealedEntries: number;
  readonly alarms: readonly string[];
  /** Breaks in the chain, and lost entries. */
  readonly warnings: readonly string[];
}

export interface Status extends Health {
  readonly member: string;
  readonly nowUs: number;
}

/** As much of lib/rpc/fleet.ts's MemberRow as the page shows. */
export interface Agent {
  readonly name: string;
  readonly state: 'active' | 'silent' | 'away';
  readonly host?: string;
  readonly version?: string;
  readonly lastContactUs?: number;
  readonly backlogBytes?: number;
  readonly spoolLimitBytes?: number;
  readonly entriesPerSecond: number;
  readonly losses?: number;
  readonly lostEntries?: number;
  readonly certificateExpiresAtUs?: number;
  readonly witnessAlarm?: string;
}

export interface Agents {
  readonly agents: readonly Agent[];
  readonly nowUs: number;
}

export interface Calls {
  agents: [object, Agents];
  login: [{ secret: string }, { proof: string }];
  logout: [object, object];
  status: [object, Status];
  entries: [{ search: Search; before?: string }, Page];
  news: [{ search: Search; after: string }, Page];
  overview: [{ search: Search; offsetSeconds: number }, Overview];
}
