import { randomBytes } from 'node:crypto';
import { create } from '@bufbuild/protobuf';
import test from 'ava';
import { recordRoutes } from '../../../collector/services/records.ts';
import { ReadRecordsRequestSchema } from '../../../proto/gen/waxlog/v1/records_pb.ts';
import { openSealed } from '../../support/sealed.ts';

const nonce = (length = 16) => ({ kind: { case: 'nonce', value: randomBytes(length) } });
const range = (from = '', before = '') => ({
  kind: { case: 'range', value: { from: Buffer.from(from), before: Buffer.from(before) } },
});

async function openAudits(t) {
  const journal = await openSealed();
  t.teardown(() => journal.store.close());
  const [{ handle }] = recordRoutes(journal.store, journal.sealer);
  const stopping = new AbortController();
  const stream = async function* (requests) {
    yield* requests.map((request) => create(ReadRecordsRequestSchema, request));
  };
  return { journal, stopping, audit: (...requests) => handle(stream(requests), { signal: stopping.signal }) };
}

const keysOf = ({ value }) => value.records.map(({ key }) => key.toString());

test('an audit sees one snapshot, and never the records under access/', async (t) => {
  const { journal, audit } = await openAudits(t);
  await journal.store.database.put('access/token/1', Buffer.of(1));
  const responses = audit(nonce(), range(), range('access/', 'access0'));
  await responses.next();
  await journal.log('later');
  t.deepEqual(keysOf(await responses.next()), [
    'chain',
    'format',
    'seal/0000000000000000',
    'seal/0000000000000001',
    'tree',
  ]);
  t.deepEqual(keysOf(await responses.next()), []);
  t.true((await responses.next()).done);
});

test('an audit needs one nonce of a sane size, and first', async (t) => {
  const { journal, audit } = await openAudits(t);
  for (const first of [nonce(15), nonce(65), range()])
    await t.throwsAsync(audit(first).next(), { message: /16 to 64/ });
  const twice = audit(nonce(), nonce());
  await twice.next();
  await t.throwsAsync(twice.next(), { message: /needs a range/ });
  t.is(journal.sealer.published.body.number, 1n);
});

test('audits are few at a time, their seals are a second apart, and one that is given up makes none', async (t) => {
  const { journal, audit, stopping } = await openAudits(t);
  const startMs = performance.now();
  const waiting = Array.from({ length: 8 }, () => audit(nonce()).next());
  await t.throwsAsync(audit(nonce()).next(), { message: /8 audits are running/ });
  await waiting[1];
  t.true(performance.now() - startMs > 900);
  stopping.abort();
  const made = (await Promise.allSettled(waiting)).filter(({ status }) => status === 'fulfilled').length;
  t.is(journal.sealer.published.body.number, BigInt(made));
  t.true(made < 8);
});
