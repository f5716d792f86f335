import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:http2';
import { join } from 'node:path';
import { compress } from '../../lib/formats/codec.ts';
import { encodeFrame } from '../../lib/formats/frame/builder.ts';
import { Connection } from '../../lib/rpc/grpc/connection.ts';
import { methodDefinition } from '../../lib/rpc/grpc/wire.ts';
import { collectorTlsName, loadIdentity, newKeyPem, publicKeyOf } from '../../lib/rpc/identity.ts';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { IngestService } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { createToken } from '../support/fleet.ts';

/** Before each gRPC message: whether it is compressed, and its length. */
const prefixBytes = 5;

function prefixFor(message: Uint8Array): Buffer {
  const prefix = Buffer.alloc(prefixBytes);
  prefix.writeUInt32BE(message.length, 1);
  return prefix;
}

// Real agents do not share the collector's cores. These do, so they encode all their requests beforehand and send them
// straight on HTTP/2: a thousand clients of grpc-js took up to half of a machine with two cores.

const write = methodDefinition(IngestService.method.write);
const enrolmentsAtOnce = 4;

export async function enrol(collector, count: number) {
  const token = await createToken(collector, 'agent', '--uses', 'unlimited');
  const admin = loadIdentity(join(collector.home, 'client'));
  const connection = new Connection(admin);
  const identities = Array.from({ length: count }, (_, number) => ({ ...admin, name: `machine-${number}` }));
  const left = identities.values();
  const enrolRest = async () => {
    for (const identity of left) {
      identity.keyPem = newKeyPem();
      const request = { token, name: identity.name, publicKey: publicKeyOf(identity.keyPem) };
      identity.certificatePem = (await connection.call(AccessService.method.enrol, request)).certificatePem;
    }
  };
  await Promise.all(Array.from({ length: enrolmentsAtOnce }, enrolRest));
  connection.close();
  return identities;
}

/** What one agent sends for these batches of entries, with host fields of its own. */
export async function encodeRequests(name: string, batches) {
  const streamId = randomBytes(16);
  const own = {
    _HOSTNAME: name,
    _MACHINE_ID: randomBytes(16).toString('hex'),
    _BOOT_ID: randomBytes(16).toString('hex'),
  };
  const requests: Buffer[] = [];
  let entryCount = 0n;
  for (const batch of batches) {
    const entries = batch.map((entry) => ({
      ...entry,
      fields: entry.fields.map(({ name, value }) => ({ name, value: own[name] ?? value })),
    }));
    const message = write.requestSerialize({
      streamId,
      number: BigInt(requests.length + 1),
      batch: { case: 'frame', value: await compress(encodeFrame(entries), 'normal') },
      acknowledged: requests.length > 0 ? { number: BigInt(requests.length), entriesThrough: entryCount } : undefined,
      tally: { entriesBefore: entryCount, entriesThrough: (entryCount += BigInt(entries.length)) },
    });
    requests.push(Buffer.concat([prefixFor(message), message]));
  }
  return requests;
}

/** Opens a stream of writes on a connection of its own, and counts the answers. */
export async function connectAgent({ collectorAddresses, authorityPem: ca, keyPem: key, certificatePem: cert }) {
  const session = connect(`https://${collectorAddresses[0]}`, { ca, key, cert, servername: collectorTlsName });
  await once(session, 'remoteSettings');
  const stream = session.request({
    ':method': 'POST',
    ':path': write.path,
    'content-type': 'application/grpc',
    te: 'trailers',
  });
  const agent = { answered: 0, send: (request: Buffer) => stream.write(request), close: () => session.destroy() };
  let unread = Buffer.alloc(0);
  stream.on('data', (chunk) => {
    unread = unread.length > 0 ? Buffer.concat([unread, chunk]) : chunk;
    while (unread.length >= prefixBytes && unread.length >= prefixBytes + unread.readUInt32BE(1)) {
      unread = unread.subarray(prefixBytes + unread.readUInt32BE(1));
      agent.answered++;
    }
  });
  return agent;
}
