import type { MessageInitShape } from '@bufbuild/protobuf';
import { collect, mapEach } from '../../proto/batches.ts';
import { type Bytes, bytesToBuffer } from '../../proto/bytes.ts';
import { compress, uncompressed } from '../../proto/codec.ts';
import { formatCursor } from '../../proto/cursor.ts';
import { fieldsBytes, type StoredEntry } from '../../proto/entry.ts';
import type { EntrySchema } from '../../proto/gen/waxlog/v1/entry_pb.ts';
import { type QueryRequest, type QueryResponseSchema, QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { mebibyte } from '../../proto/limits.ts';
import { bootToWire, checkFieldName, queryFromWire } from '../../proto/query-wire.ts';
import { resultBatches } from '../../proto/result-frame.ts';
import { statsQueryFromWire, statsToWire } from '../../proto/stats/wire.ts';
import type { Journal } from '../journal.ts';
import { type CallContext, readers, type Route, streaming, unary } from './routes.ts';

/** Stock gRPC clients refuse a message over 4 MiB unless they are told otherwise. */
const targetResponseBytes = mebibyte;
const itemOverheadBytes = 128;

type Response = MessageInitShape<typeof QueryResponseSchema>;

export function queryRoutes(journal: Journal): Route[] {
  const { query, listFieldNames, listFieldValues, listBoots, stats } = QueryService.method;
  return [
    streaming(query, readers, (request, context) => answerQuery(journal, request, context)),
    unary(stats, readers, async (request, { signal }) =>
      statsToWire(await journal.stats(statsQueryFromWire(request), signal)),
    ),
    unary(listFieldNames, readers, async (_, { signal }) => ({ names: await collect(journal.fieldNames(signal)) })),
    streaming(listFieldValues, readers, async function* ({ name }, { signal }) {
      for await (const batch of journal.fieldValues(checkFieldName(name), signal)) {
        for (const values of splitBySize(batch, (value: Bytes) => value.length))
          yield { values: values.map(bytesToBuffer) };
      }
    }),
    streaming(listBoots, readers, (_, { signal }) =>
      mapEach(journal.boots(signal), (boots) => ({ boots: boots.map(bootToWire) })),
    ),
  ];
}

async function* answerQuery(
  journal: Journal,
  request: QueryRequest,
  { signal, peer }: CallContext,
): AsyncGenerator<Response> {
  const journalId = Buffer.from(journal.journalId, 'hex');
  const isLoopback = /^(\[?::ffff:)?127\.|^\[?::1\b/.test(peer);
  for await (const answer of journal.query(queryFromWire(request), signal)) {
    if (answer.kind === 'caught-up') yield { result: { case: 'caughtUpCursor', value: answer.cursor } };
    else if (answer.kind === 'warning') yield { result: { case: 'warning', value: answer.message } };
    else if (request.frames) {
      const frame = isLoopback ? uncompressed(answer.frame) : await compress(answer.frame, 'quick');
      yield {
        result: { case: 'frame', value: { frame, journalId, sequences: answer.sequences, sender: answer.sender } },
      };
    } else {
      const all = [...resultBatches(answer, journal.journalId)].flat();
      for (const entries of splitBySize(all, ({ fields }) => fieldsBytes(fields) + fields.length * 8)) {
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

function* splitBySize<Item>(items: readonly Item[], bytesOf: (item: Item) => number): Generator<Item[]> {
  let [start, bytes] = [0, 0];
  for (const [index, item] of items.entries()) {
    bytes += bytesOf(item) + itemOverheadBytes;
    if (bytes < targetResponseBytes && index < items.length - 1) continue;
    yield items.slice(start, index + 1);
    [start, bytes] = [index + 1, 0];
  }
}
