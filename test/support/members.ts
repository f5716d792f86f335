import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:http2';
import { join } from 'node:path';
import { mock } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { create, toBinary } from '@bufbuild/protobuf';
import { openAuthority } from '../../collector/access/authority.ts';
import { compress } from '../../lib/formats/codec.ts';
import { ensureFolder, realDisk } from '../../lib/os/disk.ts';
import { Connection } from '../../lib/rpc/grpc/connection.ts';
import { collectorTlsName, newKeyPem, publicKeyOf } from '../../lib/rpc/identity.ts';
import { IngestService } from '../../proto/gen/waxlog/v1/ingest_pb.ts';

export async function authorityIn(home: string) {
  await ensureFolder(realDisk, join(home, 'keys'));
  return openAuthority(realDisk, join(home, 'keys'));
}

/** An identity straight from the authority in `home`, which is far cheaper than a token and a command. */
export async function issue({ home, address }, role, name: string, { ageMs = 0, keyPem = newKeyPem() } = {}) {
  const authority = await authorityIn(home);
  const thenMs = Date.now() - ageMs;
  const clock = mock.method(Date, 'now', () => thenMs);
  const issuing = authority.issueMember(name, role, publicKeyOf(keyPem));
  clock.mock.restore();
  return {
    collectorAddresses: [address],
    authorityPem: authority.certificatePem,
    keyPem,
    certificatePem: await issuing,
  };
}

export function connectAs(t, identity) {
  const connection = new Connection(identity);
  t.teardown(() => connection.close());
  return connection;
}

export function prefixed(message: Uint8Array, statedBytes = message.length) {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(statedBytes, 1);
  return Buffer.concat([prefix, message]);
}

export const encodeRequest = (method, request = {}) => prefixed(toBinary(method.input, create(method.input, request)));

/** Node 20 corrupts its heap if a stream is destroyed while it parses a frame, as a test that goes on at once could. */
const outsideParser = (resolve) => (value) => setImmediate(resolve, value);

/** A bare HTTP/2 client, which can send what no gRPC library would, and reads nothing until it is asked to. */
export async function connectBare(t, { collectorAddresses, authorityPem: ca, keyPem: key, certificatePem: cert }) {
  const session = connect(`https://${collectorAddresses[0]}`, {
    ca,
    key,
    cert,
    servername: collectorTlsName,
    maxSessionMemory: 100,
  });
  const closed = new Promise((resolve) => session.on('error', () => undefined).on('close', resolve));
  t.teardown(() => nextTurn().then(() => session.destroy()));
  await Promise.race([once(session, 'remoteSettings'), closed]);
  function open(method) {
    const path = `/${method.parent.typeName}/${method.name}`;
    const stream = session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' });
    const status = new Promise((settle) => {
      const resolve = outsideParser(settle);
      const take = ({ 'grpc-status': code, 'grpc-message': text = '' }) =>
        code && resolve({ code: Number(code), message: decodeURIComponent(text) });
      stream.on('response', take).on('trailers', take);
      stream.on('error', () => undefined).on('close', () => resolve({ message: 'closed without a status' }));
    });
    return { stream, status, began: new Promise((resolve) => stream.on('response', outsideParser(resolve))) };
  }
  function call(method, body = encodeRequest(method)) {
    const { stream, status } = open(method);
    stream.end(body).resume();
    return status;
  }
  return { session, closed, open, call };
}

export const plainBatch = (fields: Record<string, string>) => ({
  case: 'entries',
  value: { entries: [{ fields: Object.entries(fields).map(([name, text]) => ({ name, value: Buffer.from(text) })) }] },
});

export const frameBatch = async (frame: Buffer) => ({ case: 'frame', value: await compress(frame, 'quick') });

/** Writes the batches as one stream, and returns their refusals. */
export async function writeBatches(connection, batches, streamId = randomBytes(16)) {
  const call = connection.duplex(IngestService.method.write, new AbortController().signal);
  batches.forEach((batch, index) => call.send({ streamId, number: BigInt(index + 1), batch }));
  const refusals = [];
  for await (const { refusal } of call.responses) if (refusals.push(refusal) === batches.length) break;
  return refusals;
}
