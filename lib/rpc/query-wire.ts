import type { MessageInitShape } from '@bufbuild/protobuf';
import * as wire from '../../proto/gen/waxlog/v1/query_pb.ts';
import { bytesFromBuffer, bytesToBuffer, toHex } from '../base/bytes.ts';
import { quote, WaxlogError } from '../base/error.ts';
import { maxFilterDepth, maxFilterTerms, maxPatternLength } from '../base/limits.ts';
import { optionalBigInt, optionalNumber, toNumbers } from '../base/numbers.ts';
import { decompress } from '../formats/codec.ts';
import { isFieldName } from '../formats/entry.ts';
import type { FrameRun } from '../formats/frame/frame-run.ts';
import { releaseFrames } from '../formats/frame/release.ts';
import { resultBatches } from '../formats/result-frame.ts';
import { type Boot, type Filter, type JournalInfo, type Query, type QueryEvent, withAliases } from '../query/query.ts';

export function queryToWire(query: Query): MessageInitShape<typeof wire.QueryRequestSchema> {
  const { filter, pattern, reverse, start, limit, follow, endCursor } = query;
  return {
    filter: filter && filterToWire(filter),
    pattern,
    sinceUs: optionalBigInt(query.sinceUs),
    untilUs: optionalBigInt(query.untilUs),
    order: query.order === 'time' ? wire.Order.TIME : wire.Order.ARRIVAL,
    reverse,
    start: start && { case: start.inclusive ? 'atCursor' : 'afterCursor', value: start.cursor },
    limit: limit && { case: limit.keep, value: optionalBigInt(limit.count)! },
    follow,
    endCursor,
  };
}

export function queryFromWire(request: wire.QueryRequest): Query {
  const { filter, pattern, order, reverse, start, limit, follow, endCursor } = request;
  if (follow && reverse) throw invalid('a query cannot both follow and run in reverse');
  if (endCursor && (reverse || order === wire.Order.TIME))
    throw invalid('only a query that runs forwards by arrival has an end cursor');
  if (!(order in wire.Order)) throw invalid(`order ${order} is unknown`);
  if (pattern && pattern.text.length > maxPatternLength) {
    throw invalid(`the pattern is over the limit of ${maxPatternLength} characters`);
  }
  const isByArrival =
    order === wire.Order.UNSPECIFIED ? follow || endCursor || start.case : order === wire.Order.ARRIVAL;
  return {
    filter: filter && filterFromWire(filter, 1, { terms: 0 }),
    pattern: pattern && { text: pattern.text, ignoreCase: pattern.ignoreCase },
    sinceUs: optionalNumber(request.sinceUs),
    untilUs: optionalNumber(request.untilUs),
    order: isByArrival ? 'arrival' : 'time',
    reverse,
    start: start.case && { cursor: start.value, inclusive: start.case === 'atCursor' },
    limit: limit.case && { keep: limit.case, count: Number(limit.value) },
    follow,
    endCursor,
  };
}

export function checkFieldName(name: string): string {
  if (!isFieldName(name)) throw invalid(`${quote(name)} is not a field name`);
  return name;
}

export function bootToWire({
  bootId,
  machineId,
  hostname,
  firstUs,
  lastUs,
  firstMachineId,
  otherHostnames,
}: Boot): MessageInitShape<typeof wire.BootSchema> {
  return {
    bootId: bytesToBuffer(bootId),
    machineId: bytesToBuffer(machineId),
    hostname: bytesToBuffer(hostname),
    firstUs: BigInt(firstUs),
    lastUs: BigInt(lastUs),
    firstMachineId: firstMachineId === undefined ? undefined : bytesToBuffer(firstMachineId),
    otherHostnames: otherHostnames?.map(bytesToBuffer),
  };
}

export function bootFromWire(boot: wire.Boot): Boot {
  const latest = {
    bootId: bytesFromBuffer(boot.bootId),
    machineId: bytesFromBuffer(boot.machineId),
    hostname: bytesFromBuffer(boot.hostname),
    ...toNumbers(boot),
  };
  const hostnames = boot.otherHostnames.map((name) => bytesFromBuffer(name));
  return withAliases(latest, bytesFromBuffer(boot.firstMachineId), hostnames);
}

export function journalInfoFromWire({ journalId, segments, diskBytes }: wire.DescribeResponse): JournalInfo {
  return {
    journalId: toHex(journalId),
    segments: segments.map((segment) => ({
      ...toNumbers(segment),
      ...(segment.journalId.length > 0 && { journalId: toHex(segment.journalId) }),
    })),
    diskBytes: Number(diskBytes),
  };
}

/** For a query that asked for frames. A kind of result that a later release adds gives no events. */
export async function eventsFromWire({ result }: wire.QueryResponse): Promise<Iterable<QueryEvent>> {
  if (result.case === 'caughtUpCursor') return [{ kind: 'caught-up', cursor: result.value }];
  if (result.case === 'warning') return [{ kind: 'warning', message: result.value }];
  if (result.case !== 'frame') return [];
  const { frame, journalId, sequences, sender } = result.value;
  if (!frame) throw invalid('the collector sent a result without its frame');
  return entryEvents(resultBatches({ frame: await decompress(frame), sequences, sender }, toHex(journalId)));
}

function* entryEvents(batches: Iterable<FrameRun>): Generator<QueryEvent> {
  for (const entries of batches) {
    const { frame, end } = entries;
    const release = end === frame.entryCount ? () => releaseFrames([frame]) : undefined;
    yield { kind: 'entries', entries, release };
  }
}

function filterToWire(filter: Filter): MessageInitShape<typeof wire.FilterSchema> {
  if (filter.kind !== 'match')
    return { kind: { case: filter.kind, value: { filters: filter.filters.map(filterToWire) } } };
  return { kind: { case: 'match', value: { name: filter.name, values: filter.values.map(bytesToBuffer) } } };
}

function filterFromWire({ kind }: wire.Filter, depth: number, count: { terms: number }): Filter {
  count.terms += kind.case === 'match' ? kind.value.values.length : 1;
  if (depth > maxFilterDepth) throw invalid(`the filter is nested deeper than ${maxFilterDepth}`);
  if (count.terms > maxFilterTerms) throw invalid(`the filter has more than ${maxFilterTerms} terms`);
  if (kind.case === undefined) throw invalid('a filter has no kind');
  if (kind.case !== 'match') {
    return { kind: kind.case, filters: kind.value.filters.map((part) => filterFromWire(part, depth + 1, count)) };
  }
  const values = kind.value.values.map((value) => bytesFromBuffer(value));
  return { kind: 'match', name: checkFieldName(kind.value.name), values };
}

function invalid(message: string): WaxlogError {
  return new WaxlogError('invalid', message);
}
