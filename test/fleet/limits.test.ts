import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { collect, mapEach } from '../../lib/base/batches.ts';
import * as limits from '../../lib/base/limits.ts';
import { ByteWriter } from '../../lib/base/varint.ts';
import { FrameBuilder, encodeFrame } from '../../lib/formats/frame/builder.ts';
import { encodeSequences, resultBatches } from '../../lib/formats/result-frame.ts';
import { loadIdentity } from '../../lib/rpc/identity.ts';
import { IngestService } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { queryMessages, startCollector } from '../support/fleet.ts';
import {
  connectAs,
  connectBare,
  encodeRequest,
  frameBatch,
  issue,
  plainBatch,
  prefixed,
  writeBatches,
} from '../support/members.ts';
import { eventually } from '../support/processes.ts';

const { mebibyte } = limits;
const { write } = IngestService.method;
const { query, stats, listFieldNames } = QueryService.method;

const collector = await startCollector();
const admin = loadIdentity(join(collector.home, 'client'));
test.after.always(() => collector.stop());

const processStatus = (name: string) =>
  Number(new RegExp(`${name}:\\s*(\\d+)`).exec(readFileSync(`/proc/${collector.child.pid}/status`, 'utf8'))[1]);
const entryOf = (fields) => ({ realtimeUs: 1, monotonicUs: 0, fields });
const tagged = (tag: string) => ({ kind: { case: 'match', value: { name: 'TAG', values: [Buffer.from(tag)] } } });

function nested(fieldNumber: number, body: Buffer) {
  const header = new ByteWriter();
  header.unsigned(fieldNumber * 8 + 2);
  header.unsigned(body.length);
  return Buffer.concat([header.view(), body]);
}

test.serial('requests that would decode to millions of objects are refused by counting', async (t) => {
  const client = await connectBare(t, admin);
  const peakKib = processStatus('VmHWM');
  const empties = Buffer.alloc(6 * mebibyte, Buffer.from([0x0a, 0]));
  const deep = Array.from({ length: 5000 }).reduce((inner) => nested(2, nested(1, inner)), Buffer.alloc(0));
  for (const [method, body, message] of [
    [write, nested(4, empties), /^the request holds more than 327680 items; /],
    [write, nested(4, nested(1, Buffer.alloc(6 * mebibyte, Buffer.from([0x1a, 0])))), /more than 327680 items/],
    [write, Buffer.alloc(6 * mebibyte, Buffer.from([0x78, 0])), /more than 327680 items/],
    [write, Buffer.concat([Buffer.from([0x20]), nested(4, empties).subarray(1)]), /wrong wire type/],
    [query, nested(1, nested(2, empties)), /more than 200000 items/],
    [stats, nested(1, nested(2, empties)), /more than 200000 items/],
    [query, nested(1, deep), /^the request is not a QueryRequest: .*depth/],
    [query, Buffer.concat([nested(1, deep), empties]), /nested deeper than/],
  ]) {
    t.regex((await client.call(method, prefixed(body))).message, message);
  }
  t.true(processStatus('VmHWM') - peakKib < 200 * 1024);
});

test.serial('a filter may be as deep and as wide as stated, and no more', async (t) => {
  const client = await connectBare(t, admin);
  const ask = async (filter) => (await client.call(query, encodeRequest(query, { filter }))).message;
  const deep = (depth) =>
    depth === 1 ? tagged('x') : { kind: { case: 'all', value: { filters: [deep(depth - 1)] } } };
  const wide = (count) => ({
    kind: { case: 'match', value: { name: 'A', values: Array(count).fill(Buffer.from('abc')) } },
  });
  t.is(await ask(deep(limits.maxFilterDepth)), '');
  t.is(await ask(deep(limits.maxFilterDepth + 1)), 'the filter is nested deeper than 16');
  t.is(await ask(wide(limits.maxFilterTerms)), '');
  t.is(await ask(wide(limits.maxFilterTerms + 1)), 'the filter has more than 100000 terms');
});

test.serial('a batch past a limit is refused by itself, and the next flows', async (t) => {
  const huge = await frameBatch(Buffer.alloc(limits.maxFrameBytes + 1));
  const frameOf = (entries) => frameBatch(encodeFrame(entries));
  const refusals = await writeBatches(connectAs(t, await issue(collector, 'agent', 'oversize')), [
    huge,
    { case: 'frame', value: { ...huge.value, rawBytes: 100 } },
    await frameOf([entryOf([{ name: 'A', value: 'x'.repeat(limits.maxStoredEntryBytes) }])]),
    await frameOf([entryOf(Array(limits.maxStoredEntryFields + 1).fill({ name: 'A', value: '' }))]),
    await frameOf(Array(limits.maxFrameEntries + 1).fill(entryOf([{ name: 'A', value: '' }]))),
    plainBatch(Object.fromEntries(Array.from({ length: 1025 }, (_, index) => [`F${index}`, '']))),
    plainBatch({ ['N'.repeat(65)]: '' }),
    plainBatch({ MESSAGE: 'flows' }),
  ]);
  const causes = [
    /over the limit of 20971520/,
    /^cannot decompress/,
    /has 17825793 bytes/,
    /more than 1087 fields/,
    /65536/,
    /has 1025 fields/,
    /is not a field name/,
    /^$/,
  ];
  causes.forEach((cause, index) => t.regex(refusals[index], cause));
  t.deepEqual(await queryMessages(collector.home, '_WAXLOG_AGENT=oversize'), ['flows']);
});

function sharingFrame(entryCount: number, sharedBytes: number) {
  const builder = new FrameBuilder();
  const template = [
    { name: 'TAG', value: 'shared' },
    { name: 'MESSAGE', value: 'x'.repeat(sharedBytes) },
  ];
  while (builder.entryCount < entryCount) builder.add(template, 1, 0, []);
  return builder.finish();
}

test.serial('entries that share a huge field reach the printer one at a time', (t) => {
  const batchSizes = (sharedBytes, entryCount = 1024) => {
    const sequences = encodeSequences(Array.from({ length: entryCount }, (_, sequence) => ({ sequence })));
    return Array.from(
      resultBatches({ frame: sharingFrame(entryCount, sharedBytes), sequences }, ''),
      ({ length }) => length,
    );
  };
  t.deepEqual(batchSizes(8 * mebibyte), Array(1024).fill(1));
  t.deepEqual(batchSizes(8 * 1024 - 16), [512, 512]);
  t.deepEqual(batchSizes(100, 4096), [2048, 2048]);
});

test.serial('a small frame that stands for 100 GB of plain entries is answered piece by piece', async (t) => {
  const connection = connectAs(t, admin);
  t.deepEqual(await writeBatches(connection, [await frameBatch(sharingFrame(50_000, 2 * mebibyte))]), ['']);
  const sizes = [];
  for await (const { result } of connection.stream(query, { filter: tagged('shared') })) {
    if (sizes.push(result.value.entries.length) === 3) break;
  }
  t.deepEqual(sizes, [1, 1, 1]);
});

test.serial('field names are listed in messages that a stock client takes', async (t) => {
  const connection = connectAs(t, admin);
  const nameOf = (number) => `F${String(number).padStart(63, '0')}`;
  const entries = Array.from({ length: 20 }, (_, index) =>
    entryOf(Array.from({ length: 1000 }, (_, at) => ({ name: nameOf(index * 1000 + at), value: '' }))),
  );
  t.deepEqual(await writeBatches(connection, [await frameBatch(encodeFrame(entries))]), ['']);
  const parts = await collect(mapEach(connection.stream(listFieldNames, {}), ({ names }) => [names]));
  t.is(parts.flat().filter((name) => /^F\d{63}$/.test(name)).length, 20_000);
  t.true(parts.every((names) => names.join('').length < mebibyte));
});

test.serial('a pattern that backtracks stalls nobody, and its thread ends when it is cancelled', async (t) => {
  const connection = connectAs(t, admin);
  await writeBatches(connection, [plainBatch({ TAG: 'trap', MESSAGE: `${'a'.repeat(60)}!` })]);
  const trapped = encodeRequest(query, { filter: tagged('trap'), pattern: { text: '^(a+)+$' } });
  const client = await connectBare(t, admin);
  const threads = () => readdirSync(`/proc/${collector.child.pid}/task`);
  const before = threads();
  const search = client.open(query);
  search.stream.end(trapped);
  const searching = await eventually(() => threads().find((id) => !before.includes(id)));
  t.deepEqual(await writeBatches(connection, [plainBatch({ TAG: 'meanwhile' })]), ['']);
  t.is((await client.call(query, encodeRequest(query, { filter: tagged('meanwhile') }))).code, 0);
  search.stream.destroy();
  await eventually(() => !threads().includes(searching));
  t.regex((await client.call(query, trapped)).message, /^the pattern backtracks too much: /);
});
