import { once } from 'node:events';
import { constants } from 'node:http2';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import test from 'ava';
import { timeoutMsOf } from '../../../collector/services/request-headers.ts';
import { members, streaming, unary } from '../../../collector/services/route.ts';
import { serve } from '../../../collector/services/server.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { formatAddress } from '../../../lib/os/address.ts';
import { Health } from '../../../proto/gen/grpc/health/v1/health_pb.ts';
import { QueryService } from '../../../proto/gen/waxlog/v1/query_pb.ts';
import { authorityIn, connectBare, encodeRequest, issue, prefixed } from '../../support/members.ts';
import { eventually, scratchFolder } from '../../support/processes.ts';

const { check } = Health.method;
const { query } = QueryService.method;

const home = scratchFolder();
const authority = await authorityIn(home);
const identity = { ...(await authority.issueServer([])), authorityPem: authority.certificatePem };

/** Serves one route, and returns a function that calls it with any headers. */
async function start(t, route) {
  const guards = { refusalOf: () => undefined, onCall: () => undefined, auditLog: { refused: () => undefined } };
  const server = await serve([route], { host: '127.0.0.1', port: 0 }, identity, guards);
  t.teardown(() => server.stop());
  const { session } = await connectBare(t, await issue({ home, address: formatAddress(server.address) }, 'admin', 'a'));
  const path = `/${route.method.parent.typeName}/${route.method.name}`;
  return (headers = {}) =>
    session.request(
      { ':method': 'POST', ':path': path, 'content-type': 'application/grpc', ...headers },
      { endStream: false },
    );
}

/** Sends the body, or nothing, and returns the response's headers and trailers together. */
async function responseOf(stream, body?: Buffer) {
  if (body) stream.end(body);
  const response = await new Promise((resolve) => {
    const seen = {};
    const take = (headers, flags) => {
      Object.assign(seen, headers);
      if (flags & constants.NGHTTP2_FLAG_END_STREAM) resolve(seen);
    };
    stream.on('response', take).on('trailers', take).resume();
  });
  await nextTurn();
  return response;
}

test('a request that is not a gRPC POST gets an HTTP error, and reaches no handler', async (t) => {
  let callCount = 0;
  const request = await start(
    t,
    unary(check, members, () => (callCount++, {})),
  );
  const send = (headers) => responseOf(request(headers), encodeRequest(check));
  for (const method of ['GET', 'PUT', 'DELETE']) {
    t.like(await send({ ':method': method }), { ':status': 405, allow: 'POST' }, method);
  }
  for (const type of [undefined, 'application/json', 'application/grpc-web', 'text/application/grpc']) {
    t.like(await send({ 'content-type': type }), { ':status': 415 }, String(type));
  }
  t.is(callCount, 0);
  for (const type of ['application/grpc', 'application/grpc+proto', 'application/grpc; charset=utf-8']) {
    t.like(await send({ 'content-type': type }), { ':status': 200, 'grpc-status': '0' }, type);
  }
  t.is(callCount, 3);
});

test('grpc-timeout is read in each of its units', (t) => {
  const timeouts = ['2H', '2M', '2S', '2m', '2000u', '2000000n', '1n', '0m', undefined];
  t.deepEqual(
    timeouts.map((text) => timeoutMsOf({ 'grpc-timeout': text })),
    [7_200_000, 120_000, 2000, 2, 2, 2, 1, 0, Infinity],
  );
});

test('a call ends at its deadline, whether its request or its handler is late', async (t) => {
  const signals = [];
  const neverAnswer = (_, { signal }) => new Promise(() => signals.push(signal));
  const request = await start(t, unary(check, members, neverAnswer));
  t.like(await responseOf(request({ 'grpc-timeout': '20m' })), { 'grpc-status': '4' });
  t.like(await responseOf(request({ 'grpc-timeout': '1S' }), encodeRequest(check)), { 'grpc-status': '4' });
  t.like(signals, [{ aborted: true }]);
});

test('a stream ends at its deadline, and is reset if its reader has stalled', async (t) => {
  async function* answer({ follow }, { signal }) {
    yield { result: { case: 'warning', value: 'x'.repeat(follow ? 1 : mebibyte) } };
    await once(signal, 'abort');
  }
  const request = await start(t, streaming(query, members, answer));
  const stalled = request({ 'grpc-timeout': '1S' }).end(encodeRequest(query));
  const following = responseOf(request({ 'grpc-timeout': '1S' }), encodeRequest(query, { follow: true }));
  t.like(await following, { 'grpc-status': '4' });
  await eventually(() => stalled.closed);
  t.is(stalled.rstCode, constants.NGHTTP2_CANCEL);
});

test('the longest timeout does not overflow, and a malformed one is refused', async (t) => {
  const request = await start(
    t,
    unary(check, members, () => sleep(20, {})),
  );
  const send = (timeout) => responseOf(request({ 'grpc-timeout': timeout }), encodeRequest(check));
  t.like(await send('99999999H'), { 'grpc-status': '0' });
  for (const timeout of ['5', 'S', '5s', '-5S', '1.5S']) {
    const response = await send(timeout);
    t.is(response['grpc-status'], '3');
    t.is(decodeURI(response['grpc-message']), `grpc-timeout '${timeout}' is not a number and H, M, S, m, u or n`);
  }
});

test('unknown fields of 64 bits are skipped, also in a request so large that its items are counted', async (t) => {
  const services = [];
  const route = unary(check, members, ({ service }) => (services.push(service), {}));
  const request = await start(t, { ...route, requests: { maxBytes: 1000, maxItems: 50 } });
  const sent = ['small', 'large'.repeat(50)];
  for (const service of sent) {
    const writer = new BinaryWriter();
    writer.tag(100, WireType.Varint).uint64(2n ** 64n - 1n);
    writer.tag(101, WireType.Varint).int64(-(2n ** 63n));
    writer.tag(102, WireType.Bit64).fixed64(2n ** 64n - 1n);
    writer.tag(1, WireType.LengthDelimited).string(service);
    t.like(await responseOf(request(), prefixed(writer.finish())), { 'grpc-status': '0' });
  }
  t.deepEqual(services, sent);
});
