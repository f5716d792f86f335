import { collect } from '../../lib/base/batches.ts';
import type { Bytes } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { pause } from '../../lib/base/waiting.ts';
import { formatCursor, parseCursor } from '../../lib/formats/cursor.ts';
import type { Field } from '../../lib/formats/entry.ts';
import type { Boot, Query } from '../../lib/query/query.ts';
import type { Stats, StatsQuery } from '../../lib/query/stats/stats.ts';
import { type BlockRecords, blockRecords } from '../../lib/store/block-reader.ts';
import type { Answer } from '../../lib/store/scan/answer.ts';
import { endCursorOf, warningsAtStart } from '../../lib/store/scan/vacuumed.ts';
import { vacuumedCountOf } from '../../lib/store/state.ts';
import { firstBlockAfter } from '../../lib/store/stored-frame.ts';
import type { Append, Journal } from '../journal.ts';
import { ScanPool } from '../query/scan-pool.ts';
import type { Task } from '../query/thread-messages.ts';
import { type CommitOptions, GroupCommit } from './group-commit.ts';
import type { Store } from './store.ts';

/** A follower looks for new entries at most this often, so that its cost does not grow with the rate of commits. */
const followPauseMs = 25;

/** The journal in LevelDB. */
export class LevelJournal implements Journal {
  readonly journalId: string;
  readonly #store: Store;
  readonly #commits: GroupCommit;
  readonly #scans = new ScanPool();

  constructor(store: Store, options?: CommitOptions) {
    this.journalId = store.state.journalId;
    this.#store = store;
    this.#commits = new GroupCommit(store, options);
  }

  appender(): Append {
    return this.#commits.appender();
  }

  note(fields: readonly Field[]): Promise<void> {
    return this.#commits.note(fields);
  }

  async *query(query: Query, signal: AbortSignal): AsyncGenerator<Answer> {
    let seen = this.#store.state.entryCount;
    this.#checkCursor(query, seen);
    yield* this.#answer(query, signal);
    for (let nextLookMs = 0; query.follow;) {
      const cursor = formatCursor({ journalId: this.journalId, sequence: seen, realtimeUs: 0 });
      yield { kind: 'caught-up', cursor };
      if (nextLookMs > performance.now()) await pause(nextLookMs - performance.now(), signal);
      if (!(await this.#store.grew.until(() => this.#store.state.entryCount > seen, signal))) return;
      nextLookMs = performance.now() + followPauseMs;
      const news: Query = { ...query, order: 'arrival', start: { cursor, inclusive: false }, limit: undefined };
      const after = seen;
      seen = this.#store.state.entryCount;
      yield* this.#answer(news, signal, after);
    }
  }

  async stats(query: StatsQuery, signal: AbortSignal): Promise<Stats> {
    return (await collect(this.#scan<Stats[]>({ kind: 'stats', query }, signal)))[0]!;
  }

  fieldNames(signal: AbortSignal): AsyncIterable<readonly string[]> {
    return this.#scan({ kind: 'field-names' }, signal);
  }

  fieldValues(name: string, signal: AbortSignal): AsyncIterable<readonly Bytes[]> {
    return this.#scan({ kind: 'field-values', name }, signal);
  }

  boots(signal: AbortSignal): AsyncIterable<readonly Boot[]> {
    return this.#scan({ kind: 'boots' }, signal);
  }

  stop(): Promise<void> {
    return this.#scans.stop();
  }

  /** Covers exactly the entries that are stored when it is called. */
  async *#answer(query: Query, signal: AbortSignal, afterSequence = 0): AsyncGenerator<Answer> {
    const { heads } = this.#store.state;
    const vacuumedThrough = vacuumedCountOf(this.#store.state);
    let endCursor = query.endCursor && !query.follow && endCursorOf(query, this.journalId, heads, vacuumedThrough);
    const answers = this.#scan<Answer>({ kind: 'query', query }, signal, afterSequence);
    yield* warningsAtStart(query, this.journalId, vacuumedThrough);
    for await (const answer of answers) {
      // What could not be read this time may be readable the next.
      if (answer.kind === 'warning' && !answer.vacuumedCount) endCursor = false;
      yield answer;
    }
    if (endCursor) yield { kind: 'caught-up', cursor: endCursor };
  }

  #scan<Item>(task: Task, signal: AbortSignal, afterSequence = 0): AsyncIterable<Item> {
    const { heads } = this.#store.state;
    const blocks = heads.slice(firstBlockAfter(heads, afterSequence));
    const direct = blockRecords(this.#store);
    const records: BlockRecords = {
      block: (sequence) => this.#store.read(() => direct.block(sequence)),
      many: (kind, sequences) => this.#store.read(() => direct.many(kind, sequences)),
      isVacuumed: (sequence) => this.#isVacuumed(sequence),
      noteDamage: (cause) => Promise.resolve(this.#store.damage.note(cause)),
    };
    return this.#scans.run({ task, journalId: this.journalId, blocks, records, signal }) as AsyncIterable<Item>;
  }

  /** A vacuum that has reached the disk has also reached memory once it releases the write lock. */
  #isVacuumed(sequence: number): Promise<boolean> {
    return this.#store.exclusive(({ heads }) => Promise.resolve((heads[0]?.firstSequence ?? Infinity) > sequence));
  }

  #checkCursor({ start }: Query, entryCount: number): void {
    const cursor = start && parseCursor(start.cursor);
    if (cursor?.journalId !== this.journalId || cursor.sequence <= entryCount) return;
    const cause = `the cursor names entry ${cursor.sequence}, but the journal ends at entry ${entryCount}`;
    throw new WaxlogError('invalid', `${cause}; it may have been restored from an older copy`);
  }
}
