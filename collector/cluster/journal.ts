import type { Bytes } from '../../lib/base/bytes.ts';
import { codeOf, messageOf, WaxlogError } from '../../lib/base/error.ts';
import type { Field } from '../../lib/formats/entry.ts';
import type { Boot, Query } from '../../lib/query/query.ts';
import type { Stats, StatsQuery } from '../../lib/query/stats/stats.ts';
import type { Answer } from '../../lib/store/scan/answer.ts';
import type { Append, Journal } from '../journal.ts';
import type { ClickHouse } from './clickhouse/client.ts';
import type { ClusterView, Snapshot } from './cluster-view.ts';
import { answerQuery, incompleteCauses } from './query/answers.ts';
import { listBoots, listFieldNames, listFieldValues, type Source } from './query/list-fields.ts';
import { findReplicaLag } from './query/replica-lag.ts';
import { incomplete, Search } from './query/search.ts';
import { countEntries } from './query/stats.ts';

const onlyBuffer = "only this collector's newest entries are in it";

/** The journal of a cluster: entries go into this collector's store, and queries read ClickHouse. */
export class ClusterJournal implements Journal {
  readonly journalId: string;
  readonly #buffer: Journal;
  readonly #clickhouse: ClickHouse;
  readonly #view: ClusterView;

  constructor(clusterId: string, buffer: Journal, clickhouse: ClickHouse, view: ClusterView) {
    this.journalId = clusterId;
    this.#buffer = buffer;
    this.#clickhouse = clickhouse;
    this.#view = view;
  }

  appender(): Append {
    return this.#buffer.appender();
  }

  note(fields: readonly Field[]): Promise<void> {
    return this.#buffer.note(fields);
  }

  async *query(query: Query, signal: AbortSignal): AsyncGenerator<Answer> {
    const search = new Search(this.#clickhouse, this.#view, query, signal);
    let snapshot: Snapshot | undefined;
    try {
      snapshot = yield* search.retrying(() => this.#view.refresh(signal));
      yield* answerQuery(search, snapshot, this.journalId);
    } catch (error) {
      if (!isOutage(error)) throw error;
      // A listing by arrival may end in a cursor, and one from the store alone would repeat every other chain.
      const usesBuffer = !snapshot && query.order === 'time' && !query.start;
      yield incomplete(usesBuffer ? `${onlyBuffer}: ${messageOf(error)}` : messageOf(error));
      for await (const answer of usesBuffer ? this.#buffer.query(query, signal) : []) {
        yield answer.kind === 'frame' ? { ...answer, journalId: this.#buffer.journalId } : answer;
      }
    } finally {
      await search.close();
    }
  }

  async stats(query: StatsQuery, signal: AbortSignal): Promise<Stats> {
    const search = new Search(this.#clickhouse, this.#view, { ...query, order: 'time' }, signal);
    try {
      const snapshot = await this.#view.refresh(signal);
      const causes = [...incompleteCauses(snapshot), ...(await findReplicaLag(search, snapshot))];
      const warnings = causes.map((cause) => incomplete(cause).message);
      return await countEntries(search, snapshot, query, warnings);
    } catch (error) {
      if (!isOutage(error)) throw error;
      const stats = await this.#buffer.stats(query, signal);
      return { ...stats, warnings: [incomplete(`${onlyBuffer}: ${messageOf(error)}`).message, ...stats.warnings] };
    } finally {
      await search.close();
    }
  }

  fieldNames(signal: AbortSignal): AsyncIterable<readonly string[]> {
    return this.#list(listFieldNames, signal);
  }

  fieldValues(name: string, signal: AbortSignal): AsyncIterable<readonly Bytes[]> {
    return this.#list((source) => listFieldValues(source, name), signal);
  }

  boots(signal: AbortSignal): AsyncIterable<readonly Boot[]> {
    return this.#list(listBoots, signal);
  }

  /** These answers have no field for a warning, so an outage fails them. */
  async *#list<Item>(list: (source: Source) => Promise<Item[]>, signal: AbortSignal): AsyncGenerator<Item[]> {
    try {
      yield await list({ clickhouse: this.#clickhouse, snapshot: await this.#view.refresh(signal), signal });
    } catch (error) {
      throw isOutage(error) ? new WaxlogError('failed', `any answer would be incomplete: ${messageOf(error)}`) : error;
    }
  }
}

function isOutage(error: unknown): boolean {
  return codeOf(error) === 'unavailable';
}
