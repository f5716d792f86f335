import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { constants, createServer } from 'node:http2';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { Http2Client } from '../../../lib/rpc/grpc/http2-client.ts';
import { prefixFor } from '../../../lib/rpc/grpc/prefix.ts';
import { encodeHttp2Frame, frameFlag, frameType } from '../../../lib/rpc/http2/frames.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { eventually } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';

// Node's own HTTP/2 server, which the collector runs on, is the oracle.

const random = seededRandom(8);
const headers = { ':method': 'POST', ':scheme': 'http', ':authority': 'test', ':path': '/call' };
const success = { 'grpc-status': '0' };
const prefixed = (message) => Buffer.concat([prefixFor([message]), message]);

/** The client gets the server's bytes in pieces of random lengths. */
async function clientOf(t, onStream, options = {}) {
  const server = createServer(options).listen(0, '127.0.0.1');
  server.on('stream', (stream) => onStream(stream.on('error', () => undefined)));
  await once(server, 'listening');
  const socket = connect({ port: server.address().port, host: '127.0.0.1', noDelay: true });
  const client = new Http2Client((bytes) => socket.write(bytes));
  socket.on('data', (chunk) => {
    for (let at = 0; at < chunk.length;)
      client.receive(chunk.subarray(at, (at += random.pick([1, 8, 9, 5000, 70_000]))));
  });
  t.teardown(() => (socket.destroy(), server.close()));
  return client;
}

function answer(stream, messages, trailers = success) {
  stream.respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers(trailers)).end(Buffer.concat(messages.map(prefixed)));
}

async function call(client, request = Buffer.alloc(0)) {
  const [answers, calling] = [[], client.call(headers, request)];
  for (let next = await calling.next(); ; next = await calling.next()) {
    if (next.done) return { answers, ending: Object.fromEntries(next.value) };
    answers.push(next.value);
  }
}

for (const [name, options] of Object.entries({
  'as it comes': {},
  'with padding': { paddingStrategy: constants.PADDING_STRATEGY_ALIGNED },
  'with a narrow window': { settings: { initialWindowSize: 3000 } },
})) {
  test(`calls of any size, side by side, come back whole from a server ${name}`, async (t) => {
    const echo = async (stream) => answer(stream, Array(2).fill((await buffer(stream)).subarray(5)));
    const client = await clientOf(t, echo, { ...options, maxSessionMemory: 100 });
    const largest = options.settings ? 100_000 : 5 * mebibyte;
    const requests = [0, 1, 16_379, 16_380, 65_530, 65_531, largest].map((length) => randomBytes(length));
    for (const [at, { answers, ending }] of (await Promise.all(requests.map((one) => call(client, one)))).entries()) {
      t.deepEqual([answers.map((each) => each.equals(requests[at])), ending], [[true, true], success]);
    }
  });
}

test('a status keeps every printable character, whatever its length', async (t) => {
  const printable = Array.from({ length: 95 }, (_, at) => String.fromCharCode(32 + at));
  // The server uses its Huffman code only where that is shorter, as it is among common letters.
  const texts = [...printable.map((odd) => `a${odd}${'e'.repeat(random.below(9) + 9)}`), 'a'.repeat(40_000), '{}'];
  const left = [...texts];
  const client = await clientOf(t, (stream) => answer(stream, [], { 'grpc-message': left.shift() }));
  for (const text of texts) t.deepEqual((await call(client)).ending, { 'grpc-message': text });
});

test('a reader that stalls holds the server back and answers its pings, and one that leaves cancels', async (t) => {
  let [served, sentMiB] = [undefined, 0];
  const client = await clientOf(t, (stream) => {
    const send = (error) => error || (sentMiB++, stream.write(prefixed(Buffer.alloc(mebibyte)), send));
    (served = stream).respond({ ':status': 200 });
    send();
  });
  const calling = client.call(headers, Buffer.alloc(0));
  for (let left = 20; left > 0; left--) await calling.next();
  await sleep(300);
  t.true(sentMiB <= 28, `${sentMiB} MiB were sent`);
  t.is(await new Promise((resolve) => served.session.ping(resolve)), null);
  await calling.return();
  await eventually(() => served.closed);
  t.is(served.rstCode, constants.NGHTTP2_CANCEL);
});

test('a call that is cut short has no status, and a refusal needs no whole request', async (t) => {
  const endings = [
    (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM),
    (stream) => (stream.respond({ ':status': 200 }), stream.end(prefixed(Buffer.of(1)))),
    (stream) => {
      stream.respond({ ':status': 200 }, { waitForTrailers: true });
      stream.on('wantTrailers', () => stream.sendTrailers(success)).end(prefixed(Buffer.of(1, 2)).subarray(0, -1));
    },
    (stream) => stream.respond({ ':status': 200, 'grpc-status': '8' }, { endStream: true }),
    (stream) => (stream.session.close(), answer(stream, [])),
  ];
  const client = await clientOf(t, (stream) => endings.shift()(stream));
  for (let left = 3; left > 0; left--) t.deepEqual((await call(client)).ending, {});
  t.deepEqual((await call(client, Buffer.alloc(mebibyte))).ending, { 'grpc-status': '8' });
  t.deepEqual((await call(client)).ending, success);
  t.deepEqual((await call(client)).ending, {}, 'the server has said that it takes no more calls');
});

test('bytes that break the protocol are an error, and take bounded memory', (t) => {
  const frame = (type, flags, payload) => encodeHttp2Frame({ type, flags, streamId: 1, payload: Buffer.from(payload) });
  const last = frameFlag.endStream | frameFlag.endHeaders;
  const message = frame(frameType.data, 0, prefixed(Buffer.alloc(16_000)));
  for (const [bytes, cause] of [
    [[Buffer.from('HTTP/1.1 400 Bad Request\r\n')], /a frame is over/],
    [[frame(frameType.data, frameFlag.padded, [9, 0])], /padding/],
    [[frame(frameType.headers, last, [0xbe])], /table/],
    [[frame(frameType.headers, last, [0, 5, 0x61])], /cut short/],
    [[frame(frameType.headers, last, [0, 0x84, 0xff, 0xff, 0xff, 0xff, 0])], /not ASCII/],
    [Array(5).fill(frame(frameType.continuation, 0, Buffer.alloc(16_000))), /headers are over/],
    [Array(400).fill(message), /more than it was allowed/],
  ]) {
    const client = new Http2Client(() => undefined);
    void client.call(headers, Buffer.alloc(0)).next();
    t.throws(() => client.receive(Buffer.concat(bytes)), { message: cause });
  }
});
