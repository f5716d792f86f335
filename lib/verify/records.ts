import type { ChainInfo, ReadRecordsResponse } from '../../proto/gen/waxlog/v1/records_pb.ts';
import { codeOf, messageOf } from '../base/error.ts';
import type { FileFault } from '../store/leveldb/store-files.ts';
import type { KeyRange, StoreRecord } from '../store/record-pages.ts';
import type { Findings } from './findings.ts';

/** One unchanging state of a store. Nothing that it gives is trusted. */
export interface RecordSource {
  /** The first records of a range, in key order; none if the range is empty. */
  readPage(range: KeyRange): Promise<readonly StoreRecord[]>;
  /** Set if a running collector was asked to seal this nonce. */
  readonly challenge?: { readonly nonce: Uint8Array; readonly sealFailure: string; readonly keyIsMissing: boolean };
  /** What is wrong with the files that the records come from. A running collector checks its own. */
  readonly fileFaults?: Promise<readonly FileFault[]>;
  /** Set for a cluster, whose records are read by chain. */
  readonly cluster?: ClusterSource;
  close(): Promise<void>;
}

export interface ClusterSource extends Pick<ReadRecordsResponse, 'chains' | 'repeats'> {
  recordsOf(chain: ChainInfo): RecordSource;
  readRows(chain: ChainInfo, first: number, last: number): Promise<Pick<ReadRecordsResponse, 'places' | 'rowHashes'>>;
}

export function kindRange(kind: string): KeyRange {
  return { from: `${kind}/`, before: `${kind}0` };
}

/** Every record of a range. The next page is on its way while this one is checked. */
export async function* readRange(
  source: RecordSource,
  range: KeyRange,
  findings: Findings,
): AsyncGenerator<StoreRecord> {
  const fetch = (from: string): Promise<readonly StoreRecord[]> => unwatched(source.readPage({ ...range, from }));
  try {
    for (let page = await fetch(range.from); page.length > 0;) {
      const next = fetch(`${page.at(-1)!.key}\0`);
      yield* page;
      page = await next;
    }
  } catch (error) {
    if (codeOf(error) !== 'corrupt') throw error;
    findings.fail('record', messageOf(error));
  }
}

export async function readOne(source: RecordSource, key: string, findings: Findings): Promise<Buffer | undefined> {
  for await (const { value } of readRange(source, { from: key, before: `${key}\0` }, findings)) return value;
  return undefined;
}

/** For prefetching: a rejection is thrown where the promise is awaited, and is not reported as unhandled. */
export function unwatched<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => undefined);
  return promise;
}

/** A stream whose next item can be seen before it is taken. */
export class Lookahead<T> {
  /** Undefined at the end. */
  next?: T;
  readonly #items: AsyncIterator<T, unknown>;

  static async open<T>(items: AsyncIterator<T, unknown>): Promise<Lookahead<T>> {
    const lookahead = new Lookahead(items);
    await lookahead.take();
    return lookahead;
  }

  private constructor(items: AsyncIterator<T, unknown>) {
    this.#items = items;
  }

  async take(): Promise<T | undefined> {
    const taken = this.next;
    const result = await this.#items.next();
    this.next = result.done ? undefined : result.value;
    return taken;
  }
}
