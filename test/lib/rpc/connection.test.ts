import { once } from 'node:events';
import { createSecureServer } from 'node:http2';
import { createServer } from 'node:net';
import test from 'ava';
import { openAuthority } from '../../../collector/access/authority.ts';
import { collect, mapEach } from '../../../lib/base/batches.ts';
import { realDisk } from '../../../lib/os/disk.ts';
import { Connection } from '../../../lib/rpc/grpc/connection.ts';
import { collectorTlsName, newKeyPem, publicKeyOf } from '../../../lib/rpc/identity.ts';
import { QueryService } from '../../../proto/gen/waxlog/v1/query_pb.ts';
import { scratchFolder } from '../../support/processes.ts';

const [ours, foreign] = await Promise.all([1, 2].map(() => openAuthority(realDisk, scratchFolder())));

async function member(name: string) {
  const keyPem = newKeyPem();
  return { keyPem, chainPem: await ours.issueMember(name, 'admin', publicKeyOf(keyPem)) };
}

/** Asks a mock server, which has the given certificate and gives the given answer. */
async function ask(t, { keyPem, chainPem }, answer) {
  const requests = [];
  const server = createSecureServer({ key: keyPem, cert: chainPem }).listen(0, '127.0.0.1');
  server.on(
    'stream',
    (stream, headers) => (requests.push(headers[':path']), answer(stream.on('error', () => undefined))),
  );
  await once(server, 'listening');
  const me = await member('me');
  const collectorAddresses = [`127.0.0.1:${server.address().port}`];
  const connection = new Connection({
    ...me,
    certificatePem: me.chainPem,
    authorityPem: ours.certificatePem,
    collectorAddresses,
  });
  t.teardown(() => (connection.close(), server.close()));
  const responses = connection.stream(QueryService.method.listFieldNames, {});
  const outcome = await collect(mapEach(responses, ({ names }) => names)).catch(({ message }) => message);
  return { outcome, requests };
}

const respondWith = (hex: string, trailers?: object) => (stream) => {
  stream.respond({ ':status': 200 }, { waitForTrailers: trailers !== undefined });
  stream.on('wantTrailers', () => stream.sendTrailers(trailers)).end(Buffer.from(hex, 'hex'));
};
const oneName = '00000000030a0141';

test('it asks the collector, and nobody with a foreign or a member certificate', async (t) => {
  const answer = respondWith(oneName, { 'grpc-status': 0 });
  t.deepEqual((await ask(t, await ours.issueServer([]), answer)).outcome, ['A']);
  const borrowedChain = await foreign.issueServer([]);
  borrowedChain.chainPem += ours.certificatePem;
  for (const impostor of [await foreign.issueServer([]), borrowedChain, await member(collectorTlsName)]) {
    const { outcome, requests } = await ask(t, impostor, answer);
    t.regex(outcome, /^the certificate of the server at/);
    t.deepEqual(requests, []);
  }
});

test('an answer without a final status, or with an oversized message, is a failure', async (t) => {
  const server = await ours.issueServer([]);
  t.regex((await ask(t, server, respondWith(oneName))).outcome, /the connection was lost/);
  t.regex(
    (await ask(t, server, respondWith('00ffffffff', { 'grpc-status': 0 }))).outcome,
    /larger than max \(4294967295 vs \d+\)/,
  );
  const refusal = { 'grpc-status': 7, 'grpc-message': 'not%20you', 'waxlog-error': 1 };
  t.is((await ask(t, server, respondWith('', refusal))).outcome, 'not you');
});

test('a stream gives up on a server that never completes the handshake', async (t) => {
  const server = createServer((socket) => socket.on('error', () => undefined).resume()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const collectorAddresses = [`127.0.0.1:${server.address().port}`];
  const connection = new Connection({ authorityPem: ours.certificatePem, collectorAddresses });
  t.teardown(() => (connection.close(), server.close()));
  const responses = connection.stream(QueryService.method.listFieldNames, {});
  const listing = collect(mapEach(responses, ({ names }) => names));
  await t.throwsAsync(listing, { code: 'unavailable', message: /\(no answer in time\)/ });
});
