import { randomBytes } from 'node:crypto';
import test from 'ava';
import { healthRoutes } from '../../../collector/services/health.ts';
import { ingestRoutes } from '../../../collector/services/ingest.ts';
import { serve } from '../../../collector/services/server.ts';
import { GroupCommit } from '../../../collector/store/group-commit.ts';
import { collect, mapEach } from '../../../lib/base/batches.ts';
import { uncompressed } from '../../../lib/formats/codec.ts';
import { fieldValue } from '../../../lib/formats/entry.ts';
import { encodeFrame } from '../../../lib/formats/frame/builder.ts';
import { formatAddress } from '../../../lib/os/address.ts';
import { Forwarder } from '../../../lib/rpc/forwarder.ts';
import { Connection } from '../../../lib/rpc/grpc/connection.ts';
import { readerOver } from '../../../lib/store/scan/reader.ts';
import { authorityIn, issue } from '../../support/members.ts';
import { eventually, scratchFolder } from '../../support/processes.ts';
import { entryOf } from '../../support/sealed.ts';
import { openTestStore } from '../../support/store.ts';

const home = scratchFolder();
const authority = await authorityIn(home);
const serverIdentity = { ...(await authority.issueServer([])), authorityPem: authority.certificatePem };

async function startSharing(t) {
  const { store, source } = await openTestStore(t);
  const totals = { writers: 0, refusedFrames: 0, onBatch: () => undefined };
  const ingest = ingestRoutes(new GroupCommit(store, { sharesStreams: true }), { published: {} }, totals);
  const guards = { refusalOf: () => undefined, onCall: () => undefined, auditLog: { refused: () => undefined } };
  const routes = [...ingest, ...healthRoutes([], () => true)];
  const server = await serve(routes, { host: '127.0.0.1', port: 0 }, serverIdentity, guards);
  t.teardown(() => server.stop());
  const messagesOf = ({ entries }) => entries.map(({ fields }) => fieldValue(fields, 'MESSAGE'));
  return {
    identity: await issue({ home, address: formatAddress(server.address) }, 'agent', 'a'),
    messages: () => collect(mapEach(readerOver(source()).query({ order: 'arrival' }), messagesOf)),
  };
}

test('a stream that goes back and forth between collectors has a gap only where its sender lost frames', async (t) => {
  const pair = await Promise.all([startSharing(t), startSharing(t)]);
  const [streamId, stopping] = [randomBytes(16), new AbortController()];
  let connectCount = 0;
  const connect = async () => new Connection(pair[connectCount++ % 2].identity);
  const forwarder = new Forwarder({ connect, onAnswer() {}, onFailure() {} });
  const running = forwarder.run(stopping.signal);
  t.teardown(() => (stopping.abort(), running));
  for (const numbers of [[11, 12], [13, 14], [15], [18], [19]]) {
    await eventually(() => forwarder.connection);
    for (const number of numbers) {
      const payload = uncompressed(encodeFrame([entryOf(`${number}`)]));
      const tally = { entriesBefore: number - 1, entriesThrough: number };
      const acknowledged = { number: 10, entriesThrough: 10 };
      await forwarder.send({ streamId, number, payload, tally, acknowledged }, stopping.signal);
    }
    await forwarder.drained(stopping.signal);
    await forwarder.abandon(forwarder.connection, new Error('moving on'));
  }
  const gap = '2 entries were lost: batches 16 to 17 of a stream from a are not in this store';
  t.deepEqual(await pair[0].messages(), ['11', '12', '15', '19']);
  t.deepEqual(await pair[1].messages(), ['13', '14', gap, '18']);
});
