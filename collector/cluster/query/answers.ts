import { formatSpan, formatTime, secondUs } from '../../../lib/base/units.ts';
import { pause } from '../../../lib/base/waiting.ts';
import { formatScope, furthest, type Positions, sequenceIn } from '../../../lib/formats/cluster-cursor.ts';
import { uncompressed } from '../../../lib/formats/codec.ts';
import { formatCursor } from '../../../lib/formats/cursor.ts';
import { FrameBuilder } from '../../../lib/formats/frame/builder.ts';
import { encodeSequences } from '../../../lib/formats/result-frame.ts';
import type { Answer, AnswerFrame } from '../../../lib/store/scan/answer.ts';
import { resumesReading, vacuumWarning } from '../../../lib/store/scan/vacuumed.ts';
import { sql } from '../clickhouse/sql.ts';
import { type Chain, nameOf, type Snapshot } from '../cluster-view.ts';
import { positionsBefore } from './blocks.ts';
import { readStart, type Start } from './cursor.ts';
import { listEntries } from './list-entries.ts';
import { findReplicaLag } from './replica-lag.ts';
import { incomplete, type Run, type Search } from './search.ts';
import { vacuumedAfter } from './vacuumed.ts';

/** How often a follower polls for new entries. Followers that poll together share one read of the statuses. */
const followPauseMs = 250;
/** Entries usually wait a second or two for their move. */
const maxQuietLagUs = 30 * secondUs;

/** Answers a query from ClickHouse, beginning with what `snapshot` holds. */
export async function* answerQuery(search: Search, first: Snapshot, clusterId: string): AsyncGenerator<Answer> {
  const { query, signal } = search;
  let start = query.start && readStart(query.start.cursor, query.start.inclusive, clusterId, first);
  if (query.order === 'time') yield* (yield* search.retrying(() => findReplicaLag(search, first))).map(incomplete);
  let snapshot = first;
  let told = new Set<string>();
  for (;;) {
    const telling = new Set<string>();
    const isNews = (message: string): boolean => telling.size < telling.add(message).size && !told.has(message);
    for (const { message } of incompleteCauses(snapshot).map(incomplete))
      if (isNews(message)) yield { kind: 'warning', message };
    const vacuumedCount = start && resumesReading(search.query) ? vacuumedAfter(start, snapshot) : 0;
    if (vacuumedCount > 0) yield vacuumWarning(vacuumedCount);
    const listing = listEntries(search, snapshot, start);
    let step = await listing.next();
    for (; !step.done; step = await listing.next()) {
      if (step.value.kind === 'rows') yield* framesOf(step.value, clusterId, search.query.order === 'time');
      else if (step.value.vacuumedCount || isNews(step.value.message)) yield step.value;
    }
    if (!query.follow && !query.endCursor) return;
    const positions = query.follow ? step.value : await beforeTooLate(search, snapshot, step.value);
    const journalId = formatScope({ clusterId, positions, isBound: false });
    const cursor = formatCursor({ journalId, sequence: 0, realtimeUs: 0 });
    yield { kind: 'caught-up', cursor };
    if (!query.follow) return;
    told = telling;
    search.query = { ...query, order: 'arrival', start: { cursor, inclusive: false }, limit: undefined };
    start = { clusterId, positions, isBound: false, inclusive: false } satisfies Start;
    do {
      await pause(followPauseMs - (Date.now() % followPauseMs), signal);
      if (signal.aborted) return;
      snapshot = yield* search.retrying(() => search.view.refresh());
    } while (
      !hasNews(snapshot, positions) &&
      incompleteCauses(snapshot).every((cause) => told.has(incomplete(cause).message))
    );
  }
}

/** A later query may reach past this one's `untilUs`, so the end cursor stays before any block that does. */
async function beforeTooLate(search: Search, { chains }: Snapshot, ends: Positions): Promise<Positions> {
  const { clickhouse, query, signal } = search;
  if (query.untilUs === undefined) return ends;
  const isLater = sql`max_realtime_us > ${Math.min(query.untilUs, Number.MAX_SAFE_INTEGER)}`;
  const vacuumed = new Map(chains.map((chain) => [chain.number, chain.vacuumed]));
  return furthest(vacuumed, await positionsBefore(clickhouse, ends, isLater, { signal }));
}

function hasNews({ chains }: Snapshot, positions: Positions): boolean {
  return chains.some(({ number, moved }) => moved > (positions.get(number) ?? 0));
}

/** Why ClickHouse may lack entries that a collector has accepted. */
export function incompleteCauses({ chains }: Snapshot): string[] {
  return chains.flatMap((chain) => incompleteCause(chain) ?? []);
}

function incompleteCause(chain: Chain): string | undefined {
  const { state, status, heardAtMs } = chain;
  if (state === 'retired') return undefined;
  if (state === 'silent') {
    const remedy = "only if it is gone for good, run 'waxlog cluster retire'";
    return `${nameOf(chain)} has been silent since ${formatTime(heardAtMs * 1000)} and may hold entries; ${remedy}`;
  }
  if (status.lagUs < maxQuietLagUs) return undefined;
  return `${nameOf(chain)} holds entries that have waited over ${formatSpan(maxQuietLagUs)} for ClickHouse`;
}

function* framesOf({ rows, positions }: Run, clusterId: string, isBound: boolean): Generator<AnswerFrame> {
  const scope = { clusterId, positions, isBound };
  const journalId = formatScope(scope);
  const numberOf = sequenceIn(scope);
  for (let at = 0; at < rows.length;) {
    const builder = new FrameBuilder();
    const start = at;
    while (at < rows.length && !builder.isFull) builder.addEntry(rows[at++]!);
    const numbers = rows.slice(start, at).map(({ chain, sequence }) => ({ sequence: numberOf(chain, sequence) }));
    yield { kind: 'frame', payload: uncompressed(builder.finish()), sequences: encodeSequences(numbers), journalId };
  }
}
