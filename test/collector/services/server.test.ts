import { once } from 'node:events';
import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { ingestRoutes } from '../../../collector/services/ingest.ts';
import { ingestLimits, queryLimits, serverLimits } from '../../../collector/services/limits.ts';
import { queryRoutes } from '../../../collector/services/query.ts';
import { RateLimiter } from '../../../collector/services/quotas.ts';
import { members, unary } from '../../../collector/services/route.ts';
import { serve } from '../../../collector/services/server.ts';
import { kibibyte, mebibyte } from '../../../lib/base/limits.ts';
import { Condition } from '../../../lib/base/waiting.ts';
import { formatAddress } from '../../../lib/os/address.ts';
import { AccessService } from '../../../proto/gen/waxlog/v1/access_pb.ts';
import { IngestService } from '../../../proto/gen/waxlog/v1/ingest_pb.ts';
import { QueryService } from '../../../proto/gen/waxlog/v1/query_pb.ts';
import { authorityIn, connectBare, encodeRequest, issue, plainBatch, prefixed } from '../../support/members.ts';
import { eventually, scratchFolder } from '../../support/processes.ts';

const [ok, invalid, limit, unimplemented] = [0, 3, 8, 12];
const { renew, enrol } = AccessService.method;
const { write } = IngestService.method;
const { query } = QueryService.method;

const home = scratchFolder();
const authority = await authorityIn(home);
const identity = { ...(await authority.issueServer([])), authorityPem: authority.certificatePem };
const trivialRoutes = [unary(renew, members, () => ({})), unary(enrol, 'anyone', () => ({}))];

/** The real server in this process, with lower limits, around whatever journal the routes have. */
async function start(t, routes = [], limits = {}) {
  const refusals = [];
  const auditLog = { acted: async () => undefined, refused: (_, __, reason) => refusals.push(reason) };
  const guards = { refusalOf: () => undefined, onCall: () => undefined, auditLog };
  const listen = { host: '127.0.0.1', port: 0 };
  const server = await serve([...trivialRoutes, ...routes], listen, identity, guards, { ...serverLimits, ...limits });
  t.teardown(() => server.stop());
  const address = formatAddress(server.address);
  return {
    refusals,
    as: async (name) => connectBare(t, await issue({ home, address }, 'admin', name)),
    withoutCertificate: () => connectBare(t, { collectorAddresses: [address], authorityPem: authority.certificatePem }),
    async mute(localAddress = '127.0.0.1') {
      const socket = connect({ ...server.address, localAddress }).on('error', () => undefined);
      t.teardown(() => socket.destroy());
      await once(socket, 'connect');
      return socket.resume();
    },
  };
}

test('a request is refused by its stated size, or by its caller, before its body is sent', async (t) => {
  const anonymous = await (await start(t)).withoutCertificate();
  const [tooLarge, notAllowed] = [anonymous.open(enrol), anonymous.open(renew)];
  tooLarge.stream.write(prefixed(Buffer.alloc(0), 16 * kibibyte + 1));
  t.deepEqual(await tooLarge.status, {
    code: limit,
    message: "a request of 16385 bytes is over this call's limit of 16.0K",
  });
  t.is((await notAllowed.status).code, 16);
});

test('a malformed call gets a clear answer, and its connection goes on', async (t) => {
  const client = await (await start(t)).as('clumsy');
  for (const [body, message] of [
    [Buffer.alloc(0), /has no request/],
    [Buffer.alloc(3), /ends in the middle/],
    [prefixed(Buffer.alloc(0), 9), /ends in the middle/],
    [prefixed(Buffer.alloc(2), 9), /ends in the middle/],
    [prefixed(Buffer.from([0xff])), /is not a RenewRequest/],
    [Buffer.from([1, 0, 0, 0, 0]), /turn gRPC's compression off/],
  ]) {
    const status = await client.call(renew, body);
    t.is(status.code, invalid);
    t.regex(status.message, message);
  }
  t.is((await client.call(query)).code, unimplemented);
  t.is((await client.call(renew)).code, ok);
});

test('a connection without a certificate is dropped in time, handshake or not', async (t) => {
  const server = await start(t, [], { unauthenticatedTimeoutMs: 50 });
  await once(await server.mute(), 'close');
  await server.withoutCertificate().then(({ closed }) => closed, String);
  t.deepEqual(server.refusals, Array(2).fill("it showed no member's certificate in 0.05 s"));
});

test("a flood of unauthenticated connections costs its own address, and no member's connection", async (t) => {
  const server = await start(t, [], { unauthenticatedConnections: 4, unauthenticatedTimeoutMs: 600_000 });
  const [early, slow] = [await server.as('early'), await server.mute('127.0.0.2')];
  const flood = [];
  while (flood.length < 20) flood.push(await server.mute('127.0.0.3'));
  await eventually(() => flood.filter((socket) => !socket.destroyed).length === 3);
  t.is((await (await server.as('late')).call(renew)).code, ok);
  t.is((await early.call(renew)).code, ok);
  t.false(slow.destroyed);
});

test('connections are limited for each member and in all, and a closed one makes room', async (t) => {
  const server = await start(t, [], { connections: { total: 3, each: 2 }, adminConnections: 0 });
  const attempt = async (name) => (await (await server.as(name)).call(renew)).message;
  const first = await server.as('greedy');
  t.is(await attempt('greedy'), '');
  t.is(await attempt('greedy'), 'greedy has 2 connections open, the limit for one member; end some');
  t.is(await attempt('modest'), '');
  t.is(await attempt('late'), 'the collector has 3 connections open, its limit; try again later');
  first.session.destroy();
  await eventually(async () => (await attempt('late')) === '');
});

/** A journal whose commits wait until they are let go. */
function heldIngest(limits = {}) {
  const [state, changed] = [{ senders: [], isHeld: true }, new Condition()];
  const append = async ({ sender }) => void (state.senders.push(sender), await changed.until(() => !state.isHeld));
  const totals = { writers: 0, refusedFrames: 0, onBatch: () => undefined };
  const routes = ingestRoutes({ appender: () => append }, { published: {} }, totals, { ...ingestLimits, ...limits });
  return { routes, senders: state.senders, letGo: () => ((state.isHeld = false), changed.notify()) };
}

function send(client, count: number, bytes: number) {
  const call = client.open(write);
  const batch = plainBatch({ MESSAGE: 'x'.repeat(bytes) });
  for (let number = 1n; number <= count; number++) {
    call.stream.write(encodeRequest(write, { streamId: Buffer.alloc(16), number, batch }));
  }
  call.stream.end().resume();
  return call;
}

test('a flooding agent is held to its share over all its streams, and another gets past it', async (t) => {
  const ingest = heldIngest({ uncommittedBytes: { total: 2 * mebibyte, each: mebibyte } });
  const server = await start(t, ingest.routes);
  const flooder = await server.as('flooder');
  const flood = [1, 2, 3, 4].map(() => send(flooder, 24, 256 * kibibyte));
  await eventually(() => ingest.senders.length === 3);
  send(await server.as('quiet'), 1, 10);
  await eventually(() => ingest.senders.includes('quiet'));
  t.deepEqual(ingest.senders, ['flooder', 'flooder', 'flooder', 'quiet']);
  t.true(flood.every(({ stream }) => !stream.writableFinished));
  ingest.letGo();
  for (const { status } of flood) t.is((await status).code, ok);
  t.is(ingest.senders.length, 4 * 24 + 1);
});

test("requests that never end hold only their own member's memory, and give it back", async (t) => {
  const ingest = heldIngest();
  ingest.letGo();
  const server = await start(t, ingest.routes, { requestBytes: { total: 2 * mebibyte, each: mebibyte } });
  const slow = await server.as('slow');
  const unfinished = [1, 2, 3].map(() => slow.open(write));
  for (const { stream } of unfinished) stream.write(prefixed(Buffer.alloc(10), mebibyte));
  await slow.call(renew);
  const waiting = send(slow, 1, 512 * kibibyte);
  t.is((await send(await server.as('brisk'), 4, 512 * kibibyte).status).code, ok);
  t.false(ingest.senders.includes('slow'));
  for (const { stream } of unfinished) stream.destroy();
  t.is((await waiting.status).code, ok);
});

test('an agent past its rate waits, and holds up no other', async (t) => {
  const ingest = heldIngest({ rate: { bytesPerSecond: 1, burstBytes: 300 * kibibyte } });
  ingest.letGo();
  const server = await start(t, ingest.routes);
  send(await server.as('hasty'), 3, 100 * kibibyte);
  await eventually(() => ingest.senders.length === 2);
  t.is((await send(await server.as('calm'), 1, 10).status).code, ok);
  t.deepEqual(ingest.senders, ['hasty', 'hasty', 'calm']);
});

test('the rate lets a million lines through at once, and is kept to after that', (t) => {
  const limiter = new RateLimiter(ingestLimits.rate);
  const waits = Array.from({ length: 1000 }, () => limiter.reserve('a', mebibyte, 0));
  t.is(waits.lastIndexOf(0), 255);
  t.is(waits.at(-1), ((1000 - 256) / 128) * 1000);
  t.is(limiter.reserve('a', mebibyte, 60_000), 0);
});

/** A journal whose listings never end, unless they follow. */
function endlessQueries(limits) {
  const state = { running: 0, answers: 0 };
  async function* answers({ follow }, signal) {
    state.running++;
    try {
      if (follow) yield { kind: 'caught-up', cursor: 'here' };
      if (follow) await once(signal, 'abort');
      for (; !follow; state.answers++) yield { kind: 'warning', message: 'x'.repeat(256 * kibibyte) };
    } finally {
      state.running--;
    }
  }
  return { state, routes: queryRoutes({ journalId: '00', query: answers }, { ...queryLimits, ...limits }) };
}

async function ask(client, request = {}) {
  const call = client.open(query);
  call.stream.end(encodeRequest(query, request));
  await call.began;
  return { ...call, refusal: (await Promise.race([call.status, nextTurn()]))?.message };
}

test('a stalled reader holds its query back and takes only its own share, and a cancelled query stops', async (t) => {
  const { state, routes } = endlessQueries({ queries: { total: 3, each: 2 } });
  const server = await start(t, routes);
  const [stalled, other, late] = await Promise.all(['stalled', 'other', 'late'].map(server.as));
  const calls = [await ask(stalled), await ask(stalled)];
  t.regex((await ask(stalled)).refusal, /^stalled has 2 queries open/);
  t.is((await ask(other)).refusal, undefined);
  t.regex((await ask(late)).refusal, /^the collector has 3 queries open/);
  t.deepEqual(state, { running: 3, answers: 0 });
  for (const { stream } of calls) stream.destroy();
  await eventually(() => state.running === 1);
  t.is((await ask(late)).refusal, undefined);
});

test('followers and patterns have limits of their own', async (t) => {
  const one = { total: 9, each: 1 };
  const { routes } = endlessQueries({ queries: one, patterns: one, followers: { total: 9, each: 2 } });
  const client = await (await start(t, routes)).as('watcher');
  const pattern = { text: 'a' };
  t.is((await ask(client, { follow: true, pattern })).refusal, undefined);
  t.regex((await ask(client, { pattern })).refusal, /^watcher has 1 searches with a pattern open/);
  t.is((await ask(client, { follow: true })).refusal, undefined);
  t.regex((await ask(client, { follow: true })).refusal, /^watcher has 2 followers open/);
  t.is((await ask(client)).refusal, undefined);
});
