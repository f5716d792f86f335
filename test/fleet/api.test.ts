import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { createFileRegistry, fromBinary } from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import test from 'ava';
import { healthRoutes } from '../../collector/services/health.ts';
import { Connection } from '../../lib/rpc/grpc/connection.ts';
import { loadIdentity } from '../../lib/rpc/identity.ts';
import { Health, HealthCheckResponse_ServingStatus as Status } from '../../proto/gen/grpc/health/v1/health_pb.ts';
import { ServerReflection } from '../../proto/gen/grpc/reflection/v1/reflection_pb.ts';
import { ServerReflection as AlphaReflection } from '../../proto/gen/grpc/reflection/v1alpha/reflection_pb.ts';
import { IngestService } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { loginAs, queryMessages, startCollector } from '../support/fleet.ts';
import { needing, runProgram, scratchFolder, skipping } from '../support/processes.ts';

let collector, identity, connection: Connection;

test.before(async () => {
  collector = await startCollector();
  identity = loadIdentity(join(collector.home, 'client'));
  connection = new Connection(identity);
});
test.after.always(() => (connection.close(), collector.stop()));

/** Sends the requests on one call, and returns a response for each. */
async function exchange(method, requests, over = connection) {
  const ended = new AbortController();
  const call = over.duplex(method, ended.signal);
  const responses = [];
  requests.forEach(call.send);
  for await (const response of call.responses) if (responses.push(response) === requests.length) break;
  return responses;
}

const field = (name, value) => ({ name, value: Buffer.from(value, 'latin1') });
const tagged = (tag, message, more = {}) => ({ fields: [field('TAG', tag), field('MESSAGE', message)], ...more });
const withTag = (tag) => ({ kind: { case: 'match', value: { name: 'TAG', values: [Buffer.from(tag)] } } });
const messagesOf = (entries) => entries.map(({ fields }) => Buffer.from(fields[1].value).toString('latin1'));

function write(streamId, ...batches) {
  const requests = batches.map(([number, ...entries]) => ({
    streamId,
    number: BigInt(number),
    batch: { case: 'entries', value: { entries } },
  }));
  return exchange(IngestService.method.write, requests);
}

async function query(request) {
  const pages = [];
  for await (const { result } of connection.stream(QueryService.method.query, request))
    pages.push(result.value.entries);
  return pages;
}

test('plain entries come back byte for byte, and a batch that is sent again is stored once', async (t) => {
  const streamId = randomBytes(16);
  const first = [1, tagged('once', 'a\0\xff\n', { realtimeUs: 7n, monotonicUs: 3n })];
  await write(streamId, first);
  const answers = await write(streamId, first, [2, tagged('once', 'b')]);
  t.like(answers, [
    { number: 1n, refusal: '' },
    { number: 2n, refusal: '' },
  ]);
  const entries = (await query({ filter: withTag('once') })).flat();
  t.deepEqual(messagesOf(entries), ['a\0\xff\n', 'b']);
  t.like(entries[0], { realtimeUs: 7n, monotonicUs: 3n });
  t.true(entries[1].realtimeUs > 1_700_000_000_000_000n);
  t.is(entries[1].fields.at(-1).name, '_WAXLOG_AGENT');
  const rest = await query({ filter: withTag('once'), start: { case: 'afterCursor', value: entries[0].cursor } });
  t.deepEqual(messagesOf(rest.flat()), ['b']);
});

test('a bad batch is refused whole, and the stream goes on', async (t) => {
  const bad = [
    { fields: [field('lower', 'x')] },
    { fields: [field('_WAXLOG_AGENT', 'x')] },
    tagged('bad', 'x', { cursor: 'c' }),
    tagged('bad', 'x', { realtimeUs: 1n << 60n }),
  ];
  const batches = bad.map((entry, at) => [at + 1, tagged('bad', 'beside'), entry]);
  const answers = await write(randomBytes(16), ...batches, [5], [6, tagged('bad', 'good')]);
  t.deepEqual(
    answers.map(({ refusal }) => refusal !== ''),
    [true, true, true, true, true, false],
  );
  t.deepEqual(await queryMessages(collector.home, 'TAG=bad'), ['good']);
  await t.throwsAsync(write(randomBytes(3), [1, tagged('bad', 'x')]), { code: 'invalid' });
});

test("answers fit a stock client's limit of 4 MiB", async (t) => {
  await write(randomBytes(16), [1, ...Array.from({ length: 60 }, () => tagged('large', 'x'.repeat(100_000)))]);
  const pages = await query({ filter: withTag('large') });
  t.is(pages.flat().length, 60);
  t.true(pages.every((page) => page.length < 40));
});

test('a follower is told when it has caught up, and then gets what arrives', async (t) => {
  const streamId = randomBytes(16);
  await write(streamId, [1, tagged('follow', 'old')]);
  const seen = [];
  const request = { filter: withTag('follow'), follow: true };
  for await (const { result } of connection.stream(QueryService.method.query, request)) {
    if (result.case === 'entries') seen.push(...messagesOf(result.value.entries));
    else if (seen.length === 1) await write(streamId, [2, tagged('follow', 'new')]).then(() => seen.push(result.case));
    if (seen.includes('new')) break;
  }
  t.deepEqual(seen, ['old', 'caughtUpCursor', 'new']);
});

test('health answers for the server and for each service', async (t) => {
  for (const service of ['', IngestService.typeName, QueryService.typeName]) {
    t.is((await connection.call(Health.method.check, { service })).status, Status.SERVING);
  }
  await t.throwsAsync(connection.call(Health.method.check, { service: 'none' }), { code: 'unknown' });
  const watch = connection.stream(Health.method.watch, { service: 'none' })[Symbol.asyncIterator]();
  t.is((await watch.next()).value.status, Status.SERVICE_UNKNOWN);
  await watch.return();
});

test('a health watch tells of each change', async (t) => {
  let canStore = true;
  const [, watch] = healthRoutes([], () => canStore);
  const seen = [];
  for await (const { status } of watch.handle({ service: '' }, { signal: new AbortController().signal })) {
    if (seen.push(status) === 3) break;
    canStore = !canStore;
  }
  t.deepEqual(seen, [Status.SERVING, Status.NOT_SERVING, Status.SERVING]);
});

for (const { typeName, method } of [ServerReflection, AlphaReflection]) {
  const ask = async (kind, names, over?) => {
    const requests = names.map((value) => ({ messageRequest: { case: kind, value } }));
    return (await exchange(method.serverReflectionInfo, requests, over)).map((found) => found.messageResponse.value);
  };

  test(`${typeName} describes every service, with all that it imports`, async (t) => {
    const names = (await ask('listServices', ['']))[0].service.map(({ name }) => name);
    for (const name of [QueryService.typeName, Health.typeName, typeName]) t.true(names.includes(name));
    for (const [at, { fileDescriptorProto }] of (await ask('fileContainingSymbol', names)).entries()) {
      const file = fileDescriptorProto.map((bytes) => fromBinary(FileDescriptorProtoSchema, bytes));
      const types = createFileRegistry(file[0], (name) => file.find((found) => found.name === name));
      t.true(types.getService(names[at]).methods.length > 0);
    }
    const symbols = ['waxlog.v1.QueryService.Query', 'waxlog.v1.Entry', 'waxlog.v1.QueryService.None', ''];
    t.like(await ask('fileContainingSymbol', symbols), [
      { errorCode: undefined },
      { errorCode: undefined },
      { errorCode: 5 },
      { errorCode: 5 },
    ]);
    const [entryFile, none] = await ask('fileByFilename', ['waxlog/v1/entry.proto', 'none.proto']);
    t.deepEqual([entryFile.fileDescriptorProto.length, none.errorCode], [1, 5]);
  });

  test(`${typeName} is for members`, async (t) => {
    const stranger = new Connection({ collectorAddresses: [collector.address], authorityPem: identity.authorityPem });
    t.teardown(() => stranger.close());
    await t.throwsAsync(ask('listServices', [''], stranger), { code: 'unauthenticated' });
  });
}

const python = '/usr/bin/python3';
const hasGrpc = spawnSync(python, ['-c', 'import grpc, google.protobuf']).status === 0;

(hasGrpc ? needing(test, 'protoc') : skipping(test, 'python3-grpcio'))(
  'the Python example writes and queries with python3-grpcio',
  async (t) => {
    const stubs = scratchFolder();
    const files = readdirSync('proto/waxlog/v1').map((name) => `proto/waxlog/v1/${name}`);
    t.like(await runProgram('protoc', ['-I', 'proto', '--python_out', stubs, ...files]), { status: 0 });
    const run = (home) =>
      runProgram(python, ['docs/examples/client.py', join(home, 'client'), 'one', 'two'], {
        env: { PYTHONPATH: stubs },
      });
    const { stdout, stderr } = await run(collector.home);
    t.regex(stdout, /^\d{16} b'one'\n\d{16} b'two'\n$/, stderr);
    t.deepEqual(await queryMessages(collector.home, '-t', 'python-example'), ['one', 'two']);
    t.regex((await run(await loginAs(collector, 'reader'))).stderr, /^PERMISSION_DENIED: .* has the role reader/);
  },
);
