import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import test from 'ava';
import { toBigInts } from '../../../lib/base/numbers.ts';
import { compress } from '../../../lib/formats/codec.ts';
import { encodeFrame } from '../../../lib/formats/frame/builder.ts';
import { encodeSequenceRun, encodeSequences, resultBatches } from '../../../lib/formats/result-frame.ts';
import { bootFromWire, bootToWire, eventsFromWire, journalInfoFromWire } from '../../../lib/rpc/query-wire.ts';
import * as wire from '../../../proto/gen/waxlog/v1/query_pb.ts';
import { fieldsOf } from '../../support/entries.ts';

const received = (schema, init) => fromBinary(schema, toBinary(schema, create(schema, init)));
const journalId = Buffer.alloc(16, 0xab);

test('each kind of response becomes its events', async (t) => {
  const events = async (result) => [...(await eventsFromWire(received(wire.QueryResponseSchema, { result })))];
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

test('boots and segments come back as they were sent', (t) => {
  const boot = { bootId: 'b', machineId: '', hostname: 'h', firstUs: 1, lastUs: 2 ** 51 };
  t.deepEqual(bootFromWire(received(wire.BootSchema, bootToWire(boot))), boot);
  const renamed = { ...boot, firstMachineId: 'i', otherHostnames: ['a', 'localhost'] };
  t.deepEqual(bootFromWire(received(wire.BootSchema, bootToWire(renamed))), renamed);
  const segment = {
    firstSequence: 1,
    entryCount: 2,
    minRealtimeUs: 3,
    maxRealtimeUs: 4,
    storedBytes: 5,
    closedAtUs: 6,
  };
  const info = received(wire.DescribeResponseSchema, { journalId, segments: [toBigInts(segment)], diskBytes: 7n });
  t.deepEqual(journalInfoFromWire(info), {
    journalId: journalId.toString('hex'),
    segments: [segment],
    diskBytes: 7,
  });
});
