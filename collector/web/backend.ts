import type { Query } from '../../lib/query/query.ts';
import type { Member } from '../../lib/rpc/identity.ts';
import type { Journal } from '../journal.ts';
import type { Agent, Health } from './api.ts';

/** What a line of journalctl's arguments asks for. */
export type Asked = Pick<Query, 'filter' | 'pattern' | 'sinceUs' | 'untilUs' | 'follow'>;

/** The command's own parser, which lies in a layer above the collector. */
export type ReadSearch = (line: string, zone: string, journal: Journal, signal: AbortSignal) => Promise<Asked>;

/** All that the page asks of the collector. */
export interface Backend {
  readonly journal: Journal;
  readonly readSearch: ReadSearch;
  readonly isGood: (member: Member) => boolean;
  readonly agents: () => readonly Agent[];
  readonly health: () => Promise<Health>;
  /** A key and a chain from the collector's authority, as PEM, for the collector's names and this one. */
  readonly issueCertificate: (host: string) => Promise<string>;
}
