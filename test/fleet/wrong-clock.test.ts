import 'reflect-metadata';
import { execFileSync } from 'node:child_process';
import { webcrypto } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as x509 from '@peculiar/x509';
import test from 'ava';
import { Collectors } from '../../lib/rpc/collectors.ts';
import { enrol } from '../../lib/rpc/enrolment.ts';
import { loadIdentity, memberOf } from '../../lib/rpc/identity.ts';
import { parseToken, roleNumber } from '../../lib/rpc/token.ts';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { FleetService } from '../../proto/gen/waxlog/v1/fleet_pb.ts';
import { queryMessages, startCollector, startUp, sync } from '../support/fleet.ts';
import { connectAs, connectBare, issue } from '../support/members.ts';
import { eventually, needing, scratchFolder, waxlogOutput } from '../support/processes.ts';

const dayMs = 86_400_000;
const withFaketime = needing(test, 'faketime');
const { renew, createToken } = AccessService.method;

/** A wall clock for the processes that get `env`, which can be set while they run. */
function fakeClock(days: number) {
  const path = join(scratchFolder(), 'offset');
  const set = (offsetDays: number) => {
    writeFileSync(`${path}.new`, `${offsetDays < 0 ? '' : '+'}${offsetDays}d\n`);
    renameSync(`${path}.new`, path);
  };
  set(days);
  const library = execFileSync('faketime', ['-m', '-f', '+0', 'printenv', 'LD_PRELOAD'], { encoding: 'utf8' }).trim();
  const env = {
    LD_PRELOAD: library,
    FAKETIME_TIMESTAMP_FILE: path,
    FAKETIME_CACHE_DURATION: '1',
    FAKETIME_DONT_FAKE_MONOTONIC: '1',
  };
  return { set, env };
}

const adminOf = (t, { home }) => connectAs(t, loadIdentity(join(home, 'client')));
const tokenFrom = async (admin, lifetimeSeconds = 0n) =>
  (await admin.call(createToken, { role: roleNumber('reader'), uses: 0, lifetimeSeconds })).token;
const enrolAs = ({ address }, token: string, name: string) =>
  enrol({ folder: scratchFolder(), collectors: new Collectors([address]), token: parseToken(token), name });
const daysLeft = ({ certificatePem }) => Math.round((memberOf(certificatePem).expiresAtUs / 1000 - Date.now()) / dayMs);
const ownLoginsAreMended = (home: string) =>
  ['client', 'agent'].every((folder) => daysLeft(loadIdentity(join(home, folder))) === 365);

async function logAndRead(home: string, text: string) {
  await waxlogOutput(['logger', '-t', 'clock', text], { home });
  await sync(home);
  return queryMessages(home, '-t', 'clock');
}

const daysSince1971 = Math.floor(Date.now() / dayMs) - 365;

for (const days of [800, -800, -daysSince1971]) {
  const wrongly = days === -daysSince1971 ? 'in 1971' : `${Math.abs(days)} days ${days > 0 ? 'ahead' : 'behind'}`;

  withFaketime(`a first start ${wrongly} is mended while it runs, for those who joined meanwhile too`, async (t) => {
    const clock = fakeClock(days);
    const up = await startUp({ env: clock.env });
    t.teardown(() => up.stop());
    const token = await tokenFrom(adminOf(t, up));
    const early = await enrolAs(up, token, 'early');
    clock.set(0);
    await eventually(() => ownLoginsAreMended(up.home), 'new certificates', 200);
    await up.waitFor(/the clock went from .* UTC to .* UTC; /);
    t.deepEqual(await logAndRead(up.home, 'mended'), ['mended']);
    t.is(daysLeft(await connectAs(t, early).call(renew, {})), 365);
    // The token has the day that it was given, neither more nor less.
    const listed = JSON.parse(await waxlogOutput(['token', 'list', '-o', 'json'], { home: up.home }));
    t.is(Math.round((listed.expires_at_us / 1000 - Date.now()) / dayMs), 1);
    t.is(daysLeft(await enrolAs(up, token, 'late')), 365);
  });
}

for (const days of [800, -800]) {
  withFaketime(`one start that is ${days} days out costs no member, token or revocation`, async (t) => {
    const first = await startCollector();
    const { home, address } = first;
    const token = await tokenFrom(adminOf(t, first));
    const veteran = await enrolAs(first, token, 'veteran');
    const dismissed = await enrolAs(first, token, 'dismissed');
    const expired = await issue(first, 'reader', 'expired', { ageMs: 400 * dayMs });
    await adminOf(t, first).call(FleetService.method.revokeMember, { name: 'dismissed' });
    await first.stop();

    const wrong = await startCollector({ home, address, env: fakeClock(days).env });
    const renewed = { ...veteran, ...(await connectAs(t, veteran).call(renew, {})) };
    const newcomer = await enrolAs(wrong, await tokenFrom(adminOf(t, wrong)), 'newcomer');
    const shortToken = await tokenFrom(adminOf(t, wrong), 1n);
    await t.throwsAsync(connectAs(t, dismissed).call(renew, {}), { message: /was revoked/ });
    await wrong.stop('SIGKILL');

    const right = await startCollector({ home, address });
    t.teardown(() => right.stop());
    t.is(daysLeft(loadIdentity(join(home, 'client'))), 365);
    for (const member of [veteran, renewed, newcomer]) t.is(daysLeft(await connectAs(t, member).call(renew, {})), 365);
    await t.notThrowsAsync(enrolAs(right, token, 'latecomer'));
    await t.throwsAsync(connectAs(t, dismissed).call(renew, {}), { message: /was revoked/ });
    await t.throwsAsync(connectAs(t, expired).call(renew, {}), { message: /no current certificate: it expired at/ });
    const refusal = () => enrolAs(right, shortToken, 'tardy').then(() => undefined, String);
    t.regex(await eventually(refusal, 'the token to expire', 500), /the token expired/);
  });
}

/** As earlier releases made it: from a year before the clock's time, for 30 years. */
async function writeDatedAuthority(home: string, madeAtMs: number) {
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ['sign', 'verify']);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: 'CN=waxlog authority',
    notBefore: new Date(madeAtMs - 366 * dayMs),
    notAfter: new Date(madeAtMs + 30 * 365 * dayMs),
    keys,
    signingAlgorithm: algorithm,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  const keyPem = x509.PemConverter.encode(await webcrypto.subtle.exportKey('pkcs8', keys.privateKey), 'PRIVATE KEY');
  const text = `${keyPem}\n${certificate.toString()}\n`;
  mkdirSync(join(home, 'keys'));
  writeFileSync(join(home, 'keys', 'authority.pem'), text);
  return text;
}

for (const [when, madeAtMs] of Object.entries({ 'in 1970': 0, 'two years ahead': Date.now() + 730 * dayMs })) {
  test(`an authority that was dated ${when} serves as it is, and stock clients too`, async (t) => {
    const home = scratchFolder();
    const text = await writeDatedAuthority(home, madeAtMs);
    const collector = await startCollector({ home });
    t.teardown(() => collector.stop());
    await collector.waitFor(/the authority's certificate is dated .*client\/authority\.pem/);
    const member = await enrolAs(collector, await tokenFrom(adminOf(t, collector)), 'member');
    await t.notThrowsAsync(connectAs(t, member).call(renew, {}));
    const authorityPem = readFileSync(join(home, 'client', 'authority.pem'), 'utf8');
    t.is((await (await connectBare(t, { ...member, authorityPem })).call(renew)).code, 0);
    t.is(readFileSync(join(home, 'keys', 'authority.pem'), 'utf8'), text);
  });
}

test('no date makes up for a foreign signature, on either side', async (t) => {
  const collector = await startCollector();
  t.teardown(() => collector.stop());
  const own = loadIdentity(join(collector.home, 'client'));
  const foreign = await issue({ home: scratchFolder(), address: collector.address }, 'admin', 'x', {
    ageMs: 400 * dayMs,
  });
  await t.throwsAsync(connectAs(t, { ...foreign, authorityPem: own.authorityPem }).call(renew, {}), {
    message: /^the caller has no current certificate/,
  });
  await t.throwsAsync(connectAs(t, { ...own, authorityPem: foreign.authorityPem }).call(renew, {}), {
    message: /is from another authority/,
  });
});
