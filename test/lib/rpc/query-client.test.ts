import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import test from 'ava';
import { compress } from '../../../lib/formats/codec.ts';
import { encodeFrame } from '../../../lib/formats/frame/builder.ts';
import * as wire from '../../../proto/gen/waxlog/v1/query_pb.ts';
import { toBigInts } from '../../../lib/base/numbers.ts';
import * as client from '../../../lib/rpc/query-client.ts';
import { bootToWire, queryToWire } from '../../../lib/rpc/query-wire.ts';
import { encodeSequenceRun, encodeSequences, resultBatches } from '../../../lib/formats/result-frame.ts';
import { fieldsOf } from '../../support/entries.ts';

const encode = (schema, init) => toBinary(schema, create(schema, init));
const journalId = Buffer.alloc(16, 0xab);

test('protobuf-es reads our requests as it would have written them', (t) => {
  const match = { kind: 'match', name: 'A', values: ['', '\xff\0', 'x'.repeat(200)] };
  const filter = { kind: 'all', filters: [match, { kind: 'any', filters: [] }, { kind: 'all', filters: [] }] };
  for (const query of [
    { order: 'time' },
    { order: 'arrival', endCursor: true },
    { order: 'arrival', filter, follow: true, sinceUs: 0, start: { cursor: 'c', inclusive: false } },
    { order: 'time', pattern: { text: 'é', ignoreCase: true }, sinceUs: -1, untilUs: 2 ** 60, reverse: true },
    { order: 'time', pattern: { text: '', ignoreCase: false }, limit: { keep: 'tail', count: 0 } },
    { order: 'time', start: { cursor: 'c', inclusive: true }, limit: { keep: 'head', count: 2 ** 31 } },
  ]) {
    t.deepEqual(
      fromBinary(wire.QueryRequestSchema, Buffer.from(client.encodeQuery(query), 'latin1')),
      create(wire.QueryRequestSchema, { ...queryToWire(query), frames: true }),
    );
  }
  t.is(fromBinary(wire.ListFieldValuesRequestSchema, Buffer.from(client.encodeFieldName('A'), 'latin1')).name, 'A');
});

test('we read the answers that protobuf-es writes', async (t) => {
  const events = async (result) => [...(await client.decodeAnswer(encode(wire.QueryResponseSchema, { result })))];
  t.deepEqual(await events({ case: 'caughtUpCursor', value: 'c' }), [{ kind: 'caught-up', cursor: 'c' }]);
  t.deepEqual(await events({ case: 'warning', value: 'é' }), [{ kind: 'warning', message: 'é' }]);
  const message = `MESSAGE=${'a'.repeat(5000)}`;
  const frame = await compress(encodeFrame([{ realtimeUs: 5, monotonicUs: 4, fields: fieldsOf(message) }]), 'quick');
  const value = { frame, journalId, sequences: encodeSequences([{ sequence: 9 }]), sender: 'web' };
  const [{ entries }] = await events({ case: 'frame', value });
  const { realtimeUs, sequence, fields } = entries.at(0);
  t.deepEqual([realtimeUs, sequence, entries.at(0).journalId], [5, 9, journalId.toString('hex')]);
  t.deepEqual(fields, fieldsOf(message, '_WAXLOG_AGENT=web'));
});

test('sequences come back as they were, in a run or not', (t) => {
  for (const sequences of [
    [5],
    [5, 6],
    [63, 64, 65],
    [5, 7, 9],
    [5, 6, 8],
    [5, 7, 8],
    [9, 8, 7],
    [2 ** 40, 2 ** 40 + 1],
  ]) {
    const frame = encodeFrame(sequences.map(() => ({ realtimeUs: 5, monotonicUs: 4, fields: fieldsOf('A=b') })));
    const read = (bytes) => Array.from(...resultBatches({ frame, sequences: bytes }, ''), ({ sequence }) => sequence);
    t.deepEqual(read(encodeSequences(sequences.map((sequence) => ({ sequence })))), sequences);
    t.deepEqual(
      read(encodeSequenceRun(sequences[0], sequences.length)),
      sequences.map((_, at) => sequences[0] + at),
    );
  }
});

test('we read the listings that protobuf-es writes, and pass over fields that we do not know', (t) => {
  const values = encode(wire.ListFieldValuesResponseSchema, { values: [Buffer.of(), Buffer.of(255)] });
  const unknownFields = Buffer.from('7801' + '710102030405060708' + '6d01020304' + '620161', 'hex');
  t.deepEqual(client.decodeList(Buffer.concat([values, unknownFields])), ['', '\xff']);
  t.deepEqual(client.decodeList(encode(wire.ListFieldNamesResponseSchema, { names: ['A'] })), ['A']);
  const boot = { bootId: 'b', machineId: '', hostname: 'h', firstUs: 1, lastUs: 2 ** 51 };
  t.deepEqual(client.decodeBoots(encode(wire.ListBootsResponseSchema, { boots: [bootToWire(boot)] })), [boot]);
  const renamed = { ...boot, firstMachineId: 'i', otherHostnames: ['a', 'localhost'] };
  t.deepEqual(client.decodeBoots(encode(wire.ListBootsResponseSchema, { boots: [bootToWire(renamed)] })), [renamed]);
  const segment = {
    firstSequence: 1,
    entryCount: 2,
    minRealtimeUs: 3,
    maxRealtimeUs: 4,
    storedBytes: 5,
    closedAtUs: 6,
  };
  const info = encode(wire.DescribeResponseSchema, { journalId, segments: [toBigInts(segment)], diskBytes: 7n });
  t.deepEqual(client.decodeJournalInfo(info), {
    journalId: journalId.toString('hex'),
    segments: [segment],
    diskBytes: 7,
  });
});
