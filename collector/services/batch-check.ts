import { bytesFromBuffer } from '../../lib/base/bytes.ts';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { maxFrameEntries, maxStoredEntryBytes, maxStoredEntryFields } from '../../lib/base/limits.ts';
import { optionalNumber } from '../../lib/base/numbers.ts';
import { decompress } from '../../lib/formats/codec.ts';
import { type Entry, fieldsProblem, isReservedName, isTimestamp, originFieldName } from '../../lib/formats/entry.ts';
import { gapFields } from '../../lib/formats/events.ts';
import { encodeFrame } from '../../lib/formats/frame/builder.ts';
import { decodeFrame } from '../../lib/formats/frame/decode.ts';
import { type Frame, oversizeProblem } from '../../lib/formats/frame/frame.ts';
import { nowUs } from '../../lib/os/clock.ts';
import type { Member } from '../../lib/rpc/identity.ts';
import type { Entry as WireEntry } from '../../proto/gen/waxlog/v1/entry_pb.ts';
import type { WriteRequest } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import type { Batch, BatchPlace } from '../journal.ts';
import { ownFrame } from '../own-entries.ts';

const streamIdBytes = 16;

/** A batch that will never be stored has a `refusal`, and a gap entry is stored in its place. */
export async function checkBatch(request: WriteRequest, caller: Member): Promise<{ batch: Batch; refusal: string }> {
  const place = placeOf(request, caller);
  if (place.isLost) return { batch: place, refusal: '' };
  try {
    const frame = await readFrame(request.batch);
    checkFields(frame, caller);
    const payload = request.batch.case === 'frame' ? request.batch.value : undefined;
    return { batch: { ...place, received: { sender: caller.name, receivedUs: nowUs(), frame }, payload }, refusal: '' };
  } catch (error) {
    if (!(error instanceof WaxlogError)) throw error;
    const reason = `batch ${place.number} of a stream from ${caller.name} was refused: ${messageOf(error)}`;
    const entryCount = place.tally && place.tally.entriesThrough - place.tally.entriesBefore;
    const received = ownFrame(gapFields(reason, entryCount, caller.name));
    return { batch: { ...place, received }, refusal: messageOf(error) };
  }
}

function placeOf(request: WriteRequest, { name }: Member): BatchPlace {
  const { streamId, number, batch, tally: counts, lossCause } = request;
  if (streamId.length !== streamIdBytes || number < 1 || number > Number.MAX_SAFE_INTEGER) {
    throw invalid(`a batch needs a stream id of ${streamIdBytes} bytes and a number from 1 to 2^53 - 1`);
  }
  if (counts && (counts.entriesThrough < counts.entriesBefore || counts.entriesThrough > Number.MAX_SAFE_INTEGER)) {
    throw invalid("a batch's tally must not fall, nor pass 2^53 - 1");
  }
  const tally = counts && {
    entriesBefore: Number(counts.entriesBefore),
    entriesThrough: Number(counts.entriesThrough),
  };
  const isLost = batch.case === 'lost';
  const acknowledged = acknowledgedOf(request);
  return { sender: name, streamId, number: Number(number), tally, lossCause, isLost, acknowledged };
}

function acknowledgedOf({ acknowledged }: WriteRequest): BatchPlace['acknowledged'] {
  if (!acknowledged) return undefined;
  const { number, entriesThrough } = acknowledged;
  if (number > Number.MAX_SAFE_INTEGER || (entriesThrough ?? 0) > Number.MAX_SAFE_INTEGER) {
    throw invalid('the acknowledged number and its tally must not pass 2^53 - 1');
  }
  return { lastNumber: Number(number), entryCount: optionalNumber(entriesThrough) };
}

async function readFrame(batch: WriteRequest['batch']): Promise<Frame> {
  if (batch.case === 'frame') return decodeFrame(await decompress(batch.value));
  const entries = batch.case === 'entries' ? batch.value.entries : [];
  if (entries.length === 0 || entries.length > maxFrameEntries)
    throw invalid(`a batch holds 1 to ${maxFrameEntries} entries`);
  return decodeFrame(encodeFrame(entries.map(entryFromWire)));
}

function entryFromWire(entry: WireEntry): Entry {
  const fields = entry.fields.map(({ name, value }) => ({ name, value: bytesFromBuffer(value) }));
  const times = { realtimeUs: Number(entry.realtimeUs) || nowUs(), monotonicUs: Number(entry.monotonicUs) };
  const problem = fieldsProblem(fields);
  if (problem) throw invalid(problem);
  if (!Object.values(times).every(isTimestamp)) throw invalid('a time is not a count of microseconds below 2^52');
  if (entry.cursor !== '') throw invalid('an entry that is written cannot have a cursor');
  return { ...times, fields };
}

function checkFields(frame: Frame, { role }: Member): void {
  const problem = oversizeProblem(frame, maxStoredEntryBytes, maxStoredEntryFields);
  if (problem) throw invalid(problem);
  const reserved = frame.fields.find(
    ({ name }) => isReservedName(name) && (name !== originFieldName || role !== 'admin'),
  );
  if (reserved) throw invalid(`only the collector may set ${reserved.name}`);
}

function invalid(message: string): WaxlogError {
  return new WaxlogError('invalid', message);
}
