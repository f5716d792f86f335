import { type Bytes, bytesFromBuffer, toHex } from '../base/bytes.ts';
import { decompress } from '../formats/codec.ts';
import type { FrameRun } from '../formats/frame/frame-run.ts';
import { releaseFrames } from '../formats/frame/release.ts';
import { type Boot, type Filter, type JournalInfo, type Query, type QueryEvent, withAliases } from '../query/query.ts';
import { resultBatches } from '../formats/result-frame.ts';
import { encodeFields, textValue, type WireField, WireMessage } from './wire-fields.ts';

// The client's side of QueryService, by the field numbers of waxlog/v1/query.proto. A test holds it to protobuf-es.

export function encodeQuery(query: Query): Bytes {
  const { filter, pattern, sinceUs, untilUs, order, reverse, start, limit, follow, endCursor } = query;
  return encodeFields([
    [1, filter && encodeFilter(filter)],
    [
      2,
      pattern &&
        encodeFields([
          [1, textValue(pattern.text)],
          [2, pattern.ignoreCase],
        ]),
    ],
    [3, sinceUs],
    [4, untilUs],
    [5, order === 'time' ? 1 : 2],
    [6, reverse],
    [start?.inclusive ? 7 : 8, textValue(start?.cursor)],
    [limit?.keep === 'head' ? 9 : 10, limit?.count],
    [11, follow],
    [12, true],
    [13, endCursor],
  ]);
}

export function encodeFieldName(name: string): Bytes {
  return encodeFields([[1, textValue(name)]]);
}

export async function decodeAnswer(message: Uint8Array): Promise<Iterable<QueryEvent>> {
  const response = new WireMessage(message);
  const [result] = response.messages(2);
  const cursor = response.text(3);
  const warning = response.text(4);
  if (cursor !== undefined) return [{ kind: 'caught-up', cursor }];
  if (warning !== undefined) return [{ kind: 'warning', message: warning }];
  if (!result) return [];
  const payload = new WireMessage(result.data(1));
  const frame = await decompress({ codec: payload.number(1), rawBytes: payload.number(2), data: payload.data(3) });
  return entryEvents(
    resultBatches({ frame, sequences: result.data(3), sender: result.text(4) }, toHex(result.data(2))),
  );
}

function* entryEvents(batches: Iterable<FrameRun>): Generator<QueryEvent> {
  for (const entries of batches) {
    const { frame, end } = entries;
    const release = end === frame.entryCount ? () => releaseFrames([frame]) : undefined;
    yield { kind: 'entries', entries, release };
  }
}

/** Of ListFieldNamesResponse and ListFieldValuesResponse alike. */
export function decodeList(message: Uint8Array): Bytes[] {
  return new WireMessage(message).all(1).map((item) => bytesFromBuffer(item));
}

export function decodeBoots(message: Uint8Array): Boot[] {
  return new WireMessage(message).messages(1).map((boot) => {
    const host = { machineId: boot.bytes(2), hostname: boot.bytes(3) };
    const times = { firstUs: boot.number(4), lastUs: boot.number(5) };
    const hostnames = boot.all(7).map((name) => bytesFromBuffer(name));
    return withAliases({ bootId: boot.bytes(1), ...host, ...times }, boot.bytes(6), hostnames);
  });
}

export function decodeJournalInfo(message: Uint8Array): JournalInfo {
  const info = new WireMessage(message);
  const segments = info.messages(2).map((segment) => ({
    firstSequence: segment.number(1),
    entryCount: segment.number(2),
    minRealtimeUs: segment.number(3),
    maxRealtimeUs: segment.number(4),
    storedBytes: segment.number(5),
    closedAtUs: segment.number(6),
    ...(segment.data(7).length > 0 && { journalId: toHex(segment.data(7)) }),
  }));
  return { journalId: toHex(info.data(1)), segments, diskBytes: info.number(3) };
}

function encodeFilter(filter: Filter): Bytes {
  if (filter.kind === 'match') {
    const values = filter.values.map((value): WireField => [2, value]);
    return encodeFields([[1, encodeFields([[1, textValue(filter.name)], ...values])]]);
  }
  const parts = filter.filters.map((part): WireField => [1, encodeFilter(part)]);
  return encodeFields([[filter.kind === 'all' ? 2 : 3, encodeFields(parts)]]);
}
