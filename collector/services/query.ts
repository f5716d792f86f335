import type { MessageInitShape } from '@bufbuild/protobuf';
import { splitBySize } from '../../lib/base/batches.ts';
import { bytesToBuffer } from '../../lib/base/bytes.ts';
import { mebibyte } from '../../lib/base/limits.ts';
import { compress } from '../../lib/formats/codec.ts';
import { formatCursor } from '../../lib/formats/cursor.ts';
import { fieldsBytes, type StoredEntry } from '../../lib/formats/entry.ts';
import type { Boot } from '../../lib/query/query.ts';
import { bootToWire, checkFieldName, queryFromWire } from '../../lib/rpc/query-wire.ts';
import { statsQueryFromWire, statsToWire } from '../../lib/rpc/stats-wire.ts';
import { answerBatches } from '../../lib/store/scan/answer.ts';
import { Codec, type EntrySchema } from '../../proto/gen/waxlog/v1/entry_pb.ts';
import {
  type QueryRequest,
  type QueryResponseSchema,
  QueryService,
  type StatsRequest,
} from '../../proto/gen/waxlog/v1/query_pb.ts';
import type { Journal } from '../journal.ts';
import { queryLimits } from './limits.ts';
import { Quota } from './quotas.ts';
import { type CallContext, readers, type Route, streaming, unary } from './route.ts';

/** Stock gRPC clients refuse a message over 4 MiB unless they are told otherwise. */
const targetResponseBytes = mebibyte;
const itemOverheadBytes = 128;
/** Sending a response takes two turns of the event loop. A follower that waited for each would lag many writers. */
const maxUnsentBytes = mebibyte / 4;

type Response = MessageInitShape<typeof QueryResponseSchema>;

export function queryRoutes(journal: Journal, limits = queryLimits): Route[] {
  const { query, listFieldNames, listFieldValues, listBoots, stats } = QueryService.method;
  const queries = new Quota(limits.queries, 'queries');
  const followers = new Quota(limits.followers, 'followers');
  const patterns = new Quota(limits.patterns, 'searches with a pattern');

  function holdUntilCallEnds(quota: Quota, { caller, signal }: CallContext): () => void {
    signal.throwIfAborted();
    const release = quota.take(caller.name);
    signal.addEventListener('abort', release);
    return release;
  }

  async function* answer(request: QueryRequest, context: CallContext): AsyncGenerator<Response> {
    const release = holdUntilCallEnds(queries, context);
    if (request.follow) holdUntilCallEnds(followers, context);
    if (request.pattern) holdUntilCallEnds(patterns, context);
    for await (const response of answerQuery(journal, request, context)) {
      // From here on a follower reads in order of arrival, which needs no memory for merging.
      if (response.result?.case === 'caughtUpCursor') release();
      yield response;
    }
  }

  async function count(request: StatsRequest, context: CallContext): Promise<ReturnType<typeof statsToWire>> {
    const query = statsQueryFromWire(request);
    holdUntilCallEnds(queries, context);
    if (query.pattern) holdUntilCallEnds(patterns, context);
    return statsToWire(await journal.stats(query, context.signal));
  }

  return [
    { ...streaming(query, readers, answer), requests: limits.requests, maxUnsentBytes },
    { ...unary(stats, readers, count), requests: limits.requests },
    streaming(listFieldNames, readers, async function* (_, context) {
      holdUntilCallEnds(queries, context);
      for await (const batch of journal.fieldNames(context.signal)) {
        for (const names of splitForResponses(batch, (name) => name.length)) yield { names };
      }
    }),
    streaming(listFieldValues, readers, async function* ({ name }, context) {
      holdUntilCallEnds(queries, context);
      for await (const batch of journal.fieldValues(checkFieldName(name), context.signal)) {
        for (const values of splitForResponses(batch, (value) => value.length))
          yield { values: values.map(bytesToBuffer) };
      }
    }),
    streaming(listBoots, readers, async function* (_, context) {
      holdUntilCallEnds(queries, context);
      for await (const batch of journal.boots(context.signal)) {
        for (const boots of splitForResponses(batch, bootBytes)) yield { boots: boots.map(bootToWire) };
      }
    }),
  ];
}

function bootBytes({ bootId, machineId, hostname, firstMachineId, otherHostnames = [] }: Boot): number {
  return [bootId, machineId, hostname, firstMachineId, ...otherHostnames].join().length;
}

async function* answerQuery(
  journal: Journal,
  request: QueryRequest,
  { signal, address }: CallContext,
): AsyncGenerator<Response> {
  const isLoopback = /^(::ffff:)?127\.|^::1$/.test(address);
  for await (const answer of journal.query(queryFromWire(request), signal)) {
    if (answer.kind === 'caught-up') yield { result: { case: 'caughtUpCursor', value: answer.cursor } };
    else if (answer.kind === 'warning') yield { result: { case: 'warning', value: answer.message } };
    else if (request.frames) {
      const { payload } = answer;
      const journalId = Buffer.from(answer.journalId ?? journal.journalId, 'hex');
      const frame = isLoopback || payload.codec !== Codec.NONE ? payload : await compress(payload.data, 'quick');
      const value = { frame, journalId, sequences: answer.sequences, sender: answer.sender };
      yield { result: { case: 'frame', value } };
    } else {
      const all = oneByOne(await answerBatches(answer, journal.journalId));
      for (const entries of splitForResponses(all, ({ fields }) => fieldsBytes(fields) + fields.length * 8)) {
        yield { result: { case: 'entries', value: { entries: entries.map(entryToWire) } } };
      }
    }
  }
}

function entryToWire(entry: StoredEntry): MessageInitShape<typeof EntrySchema> {
  return {
    realtimeUs: BigInt(entry.realtimeUs),
    monotonicUs: BigInt(entry.monotonicUs),
    fields: entry.fields.map(({ name, value }) => ({ name, value: bytesToBuffer(value) })),
    cursor: formatCursor(entry),
  };
}

/** Lazily, because a small frame can stand for gigabytes of plain entries. */
function* oneByOne<Item>(batches: Iterable<Iterable<Item>>): Generator<Item> {
  for (const batch of batches) yield* batch;
}

function splitForResponses<Item>(items: Iterable<Item>, bytesOf: (item: Item) => number): Iterable<Item[]> {
  return splitBySize(items, targetResponseBytes, (item) => bytesOf(item) + itemOverheadBytes);
}
