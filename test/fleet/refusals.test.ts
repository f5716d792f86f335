import { randomBytes } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Collectors } from '../../lib/rpc/collectors.ts';
import { enrol } from '../../lib/rpc/enrolment.ts';
import { loadIdentity, memberOf, newKeyPem, publicKeyOf } from '../../lib/rpc/identity.ts';
import { formatToken, parseToken, roleNumber, roles } from '../../lib/rpc/token.ts';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { FleetService } from '../../proto/gen/waxlog/v1/fleet_pb.ts';
import { IngestService } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { queryJson, queryMessages, startCollector } from '../support/fleet.ts';
import { connectAs, connectBare, encodeRequest, issue, plainBatch, writeBatches } from '../support/members.ts';
import { scratchFolder, waxlog, waxlogOutput } from '../support/processes.ts';

const [invalid, denied, unauthenticated] = [3, 7, 16];
const [everyone, readers, admins] = [roles, ['reader', 'admin'], ['admin']];

/** A new call fails the first test until it is listed here. */
const audiences = {
  Check: everyone,
  Watch: everyone,
  Renew: everyone,
  ServerReflectionInfo: everyone,
  Sync: everyone,
  ListSeals: everyone,
  Write: ['agent', 'admin'],
  Report: ['agent'],
  Query: readers,
  CreateLink: readers,
  Stats: readers,
  ListFieldNames: readers,
  ListFieldValues: readers,
  ListBoots: readers,
  Describe: readers,
  ReadRecords: readers,
  ListMembers: readers,
  CreateToken: admins,
  ListTokens: admins,
  RevokeToken: admins,
  RevokeMember: admins,
  Rotate: admins,
  Pack: admins,
  Vacuum: admins,
  RetireCollector: admins,
  StartChain: admins,
};

const generated = new URL('../../proto/gen/', import.meta.url);
const files = readdirSync(generated, { recursive: true }).filter((name) => name.endsWith('_pb.ts'));
const modules = await Promise.all(files.map((name) => import(new URL(name, generated).href)));
const methods = modules
  .flatMap((module) => Object.values(module))
  .flatMap((value) => (value.kind === 'service' ? value.methods : []))
  .filter((method) => method !== AccessService.method.enrol);

let collector = await startCollector();
const { home } = collector;
test.after.always(() => collector.stop());

const asAdmin = async (t) => connectAs(t, loadIdentity(join(home, 'client')));
const revoke = async (t, name) => (await asAdmin(t)).call(FleetService.method.revokeMember, { name });
const newToken = async (t, role, uses = 1) =>
  (await asAdmin(t)).call(AccessService.method.createToken, { role: roleNumber(role), uses });
const enrolAs = ({ token }, name, folder = scratchFolder()) =>
  enrol({ folder, collectors: new Collectors([collector.address]), token: parseToken(token), name });
const auditTrail = (...matches) => queryJson(home, '-t', 'waxlog-audit', ...matches);

/** The request is not protobuf, so a caller that is let in is told that, and changes nothing. */
async function statuses(t, identity) {
  const client = await connectBare(t, identity);
  const garbage = Buffer.from([0, 0, 0, 0, 1, 0xff]);
  const found = {};
  // All at once, because a connection without a good certificate does not last.
  const answers = await Promise.all(methods.map((method) => client.call(method, garbage)));
  for (const [index, method] of methods.entries()) {
    const { code } = answers[index];
    // Two versions of a service may share a name, and must then agree.
    found[method.name] = (found[method.name] ?? code) === code ? code : 'differs';
  }
  return found;
}

const expected = (codeOf) => Object.fromEntries(Object.entries(audiences).map(([name, who]) => [name, codeOf(who)]));

test.serial('every call lets in exactly its roles', async (t) => {
  for (const role of roles) {
    const wanted = expected((who) => (who.includes(role) ? invalid : denied));
    t.deepEqual(await statuses(t, await issue(collector, role, `an-${role}`)), wanted, role);
  }
});

test.serial('every call refuses no certificate, a foreign one, an expired one and a revoked one', async (t) => {
  const { collectorAddresses, authorityPem, ...revoked } = await issue(collector, 'admin', 'dismissed');
  const attempt = (identity) => statuses(t, { ...identity, collectorAddresses, authorityPem });
  await attempt(revoked);
  await revoke(t, 'dismissed');
  const foreign = await issue({ home: scratchFolder(), address: '' }, 'admin', 'an-admin');
  const expired = await issue(collector, 'admin', 'late', { ageMs: 366 * 86_400_000 });
  for (const identity of [{}, foreign, expired]) {
    t.deepEqual(
      await attempt(identity),
      expected(() => unauthenticated),
    );
  }
  t.deepEqual(
    await attempt(revoked),
    expected(() => denied),
  );
});

test.serial("an agent cannot take another's name, stream or stamp", async (t) => {
  const [victim, rogue] = await Promise.all(['victim', 'rogue'].map((name) => issue(collector, 'agent', name)));
  const [streamId, say] = [randomBytes(16), (fields) => plainBatch({ SYSLOG_IDENTIFIER: 'claims', ...fields })];
  const claims = [{}, { _WAXLOG_AGENT: 'victim' }, { _WAXLOG_AGENT: 'waxlog:audit' }, { _WAXLOG_ORIGIN: 'victim' }];
  t.deepEqual(await writeBatches(connectAs(t, rogue), claims.map(say), streamId), [
    '',
    'only the collector may set _WAXLOG_AGENT',
    'only the collector may set _WAXLOG_AGENT',
    'only the collector may set _WAXLOG_ORIGIN',
  ]);
  await writeBatches(connectAs(t, victim), [say({})], streamId);
  const senders = (await queryJson(home, '-t', 'claims')).map((entry) => entry._WAXLOG_AGENT);
  t.deepEqual(senders, ['rogue', 'victim']);
  const namesake = connectAs(t, await issue(collector, 'agent', 'victim'));
  await t.throwsAsync(writeBatches(namesake, [say({})]), { code: 'denied', message: /belongs to another key/ });
});

test.serial('a writer cannot keep its entries out of listings by imitating the audit trail', async (t) => {
  const batch = plainBatch({ SYSLOG_IDENTIFIER: 'waxlog-audit', _TRANSPORT: 'driver', MESSAGE: 'imitation' });
  await writeBatches(connectAs(t, await issue(collector, 'agent', 'mimic')), [batch]);
  t.like(await queryJson(home, '-n', '1'), [{ MESSAGE: 'imitation', _WAXLOG_AGENT: 'mimic' }]);
});

test.serial('an admin who enrols again as a reader cannot go back to the older certificate', async (t) => {
  const folder = scratchFolder();
  const before = connectAs(t, await enrolAs(await newToken(t, 'admin'), 'demoted', folder));
  await enrolAs(await newToken(t, 'reader'), 'demoted', folder);
  await t.throwsAsync(before.call(AccessService.method.renew, {}), { code: 'denied', message: /another role/ });
});

test.serial('a token that is guessed or revoked is refused, and none is listed, logged or stored', async (t) => {
  const [kept, leaked] = [await newToken(t, 'reader', 3), await newToken(t, 'agent', 0)];
  const guess = formatToken({ ...parseToken(kept.token), secret: randomBytes(16) });
  await t.throwsAsync(enrolAs({ token: guess }, 'guesser'), { code: 'unauthenticated', message: /does not know/ });
  await enrolAs(kept, 'careful');
  t.regex(await waxlogOutput(['token', 'list'], { home }), new RegExp(`^${leaked.id} +agent +unlimited +20`, 'm'));
  await waxlogOutput(['token', 'revoke', leaked.token], { home });
  await t.throwsAsync(enrolAs(leaked, 'thief'), { code: 'unauthenticated', message: /^the token was revoked; / });
  const listed = JSON.parse(await waxlogOutput(['token', 'list', '-o', 'json'], { home }));
  t.like(listed, { id: kept.id, role: 'reader', uses_left: 2, expires_at_us: Number(kept.expiresAtUs) });
  await t.throwsAsync(revoke(t, kept.token), { code: 'unknown' });
  await t.throwsAsync((await asAdmin(t)).call(AccessService.method.revokeToken, { id: '' }), { code: 'unknown' });

  const paths = readdirSync(home, { recursive: true }).map((name) => join(home, name));
  const stored = paths.filter((path) => statSync(path).isFile());
  const said = [collector.stderr(), collector.stdout(), JSON.stringify(await auditTrail())].map((text) =>
    Buffer.from(text),
  );
  for (const bytes of [...said, ...stored.map((path) => readFileSync(path))]) {
    for (const token of [kept.token, leaked.token, guess]) {
      t.false(bytes.includes(token.slice(13, 34)) || bytes.includes(parseToken(token).secret));
    }
  }
  for (const text of said) t.false(text.includes('PRIVATE KEY'));
  for (const path of stored.filter((name) => /\/(keys|client)\//.test(name)))
    t.is(statSync(path).mode & 0o777, 0o600, path);
});

test.serial('a key has one spelling, so that a revoked one cannot come back under another', async (t) => {
  const { authorityPem } = loadIdentity(join(home, 'client'));
  const stranger = connectAs(t, { collectorAddresses: [collector.address], authorityPem });
  const publicKey = Buffer.concat([publicKeyOf(newKeyPem()), Buffer.alloc(1)]);
  const request = { token: (await newToken(t, 'agent')).token, name: 'padded', publicKey };
  await t.throwsAsync(stranger.call(AccessService.method.enrol, request), { code: 'invalid' });
});

test.serial('revoking ends open streams at once, and outlasts an older store or the loss of its file', async (t) => {
  const [token, folder, older] = [await newToken(t, 'admin', 0), scratchFolder(), scratchFolder()];
  const identity = await enrolAs(token, 'stolen', folder);
  await collector.stop();
  cpSync(join(home, 'collector'), older, { recursive: true });
  collector = await startCollector({ home, address: collector.address });

  const client = await connectBare(t, identity);
  const [writer, follower] = [client.open(IngestService.method.write), client.open(QueryService.method.query)];
  const batch = (number) => ({
    streamId: Buffer.alloc(16),
    number,
    batch: plainBatch({ MESSAGE: `stolen ${number}` }),
  });
  writer.stream.resume().write(encodeRequest(IngestService.method.write, batch(1n)));
  follower.stream.resume().end(encodeRequest(QueryService.method.query, { follow: true }));
  await Promise.all([writer.began, follower.began]);
  const output = await waxlogOutput(['agents', 'revoke', 'stolen'], { home });
  t.regex(output, new RegExp(`^Revoked the admin stolen.\n.*waxlog token revoke ${token.id}\n$`));
  writer.stream.write(encodeRequest(IngestService.method.write, batch(2n)));
  for (const { status } of [writer, follower]) t.regex((await status).message, /^stolen was revoked; /);
  await client.closed;
  t.deepEqual(await queryMessages(home, '_WAXLOG_AGENT=stolen'), ['stolen 1']);

  await collector.stop();
  cpSync(join(home, 'collector'), join(older, '..', 'newer'), { recursive: true });
  const swapStore = (from) => {
    rmSync(join(home, 'collector'), { recursive: true });
    cpSync(from, join(home, 'collector'), { recursive: true });
  };
  swapStore(older);
  collector = await startCollector({ home, address: collector.address });
  await t.throwsAsync(connectAs(t, identity).call(AccessService.method.renew, {}), { code: 'denied' });
  await t.throwsAsync(enrolAs(token, 'renamed', folder), { code: 'unauthenticated', message: /key was revoked/ });
  await collector.stop();
  swapStore(join(older, '..', 'newer'));
  rmSync(join(home, 'keys', 'revoked'));
  collector = await startCollector({ home, address: collector.address });
  await t.throwsAsync(connectAs(t, identity).call(AccessService.method.renew, {}), { message: /was revoked/ });
  t.regex(readFileSync(join(home, 'keys', 'revoked'), 'utf8'), /^[\da-f]{64} 20\S+ stolen$/m);
  t.is(memberOf((await enrolAs(token, 'stolen')).certificatePem).name, 'stolen');
});

test.serial("nobody can revoke their own login, and the collector's own comes back at its next start", async (t) => {
  const { name } = memberOf(loadIdentity(join(home, 'client')).certificatePem);
  await t.throwsAsync(revoke(t, name), { code: 'failed', message: /is your own login/ });
  const old = loadIdentity(join(home, 'client'));
  await connectAs(t, await issue(collector, 'admin', 'usurper')).call(FleetService.method.revokeMember, { name });
  t.regex((await waxlog(['agents'], { home })).stderr, / was revoked; /);
  await collector.stop();
  collector = await startCollector({ home, address: collector.address });
  await t.notThrowsAsync(revoke(t, 'usurper'));
  await t.throwsAsync(connectAs(t, old).call(AccessService.method.renew, {}), { code: 'denied' });
});

test.serial('actions and refusals are sealed entries, listed when asked for', async (t) => {
  await waxlogOutput(['journalctl', '--vacuum-size=1G'], { home });
  const trail = await auditTrail('_WAXLOG_AGENT=waxlog:audit');
  const text = trail.map((entry) => entry.MESSAGE).join('\n');
  t.regex(text, /^\S+ at 127\.0\.0\.1 created the token [\da-f]{12}: role reader, uses 3, until 20/m);
  t.regex(text, /^careful at 127\.0\.0\.1 enrolled as reader with the token [\da-f]{12}$/m);
  t.regex(text, / revoked the admin stolen$/m);
  t.regex(text, / called Vacuum with \{"max_bytes":"1073741824"\}$/m);
  t.regex(text, /^Refused Query from an-agent at 127\.0\.0\.1: an-agent has the role agent, /m);
  t.regex(text, /^Refused \w+ from 127\.0\.0\.1: the caller has no current certificate/m);
  t.regex(text, /^Further refusals were not recorded, \d+ in all: \d+ for 127\.0\.0\.1, /m);
  t.like(await queryJson(home, 'WAXLOG_MEMBER=careful'), [{ WAXLOG_ACTION: 'Enrol', WAXLOG_ADDRESS: '127.0.0.1' }]);
  t.false((await queryJson(home)).some((entry) => entry._WAXLOG_AGENT === 'waxlog:audit'));
  t.is((await waxlog(['journalctl', '--verify'], { home })).status, 0);
});
