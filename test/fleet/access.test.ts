import { once } from 'node:events';
import { existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'node:tls';
import test from 'ava';
import { parseAddress } from '../../lib/os/address.ts';
import { Collectors } from '../../lib/rpc/collectors.ts';
import { enrol } from '../../lib/rpc/enrolment.ts';
import { Connection } from '../../lib/rpc/grpc/connection.ts';
import { certificateHash, loadIdentity, memberOf } from '../../lib/rpc/identity.ts';
import { parseToken, roleNumber } from '../../lib/rpc/token.ts';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { IngestService } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { UpkeepService } from '../../proto/gen/waxlog/v1/upkeep_pb.ts';
import { createToken, startAgent, startCollector } from '../support/fleet.ts';
import { scratchFolder, waxlog } from '../support/processes.ts';

const [collector, other] = await Promise.all([
  startCollector({ env: { WAXLOG_TLS_NAME: 'logs.waxlog.svc 192.0.2.7' } }),
  startCollector(),
]);
const login = async (home: string) => loadIdentity(join(home, 'client'))!;
const admin = new Connection(await login(collector.home));
test.after.always(() => Promise.all([admin.close(), collector.stop(), other.stop()]));

/** Far cheaper than the command. */
const tokenFor = async (role) => (await admin.call(AccessService.method.createToken, { role: roleNumber(role) })).token;

const enrolAs = (token: string, name: string, folder = scratchFolder()) =>
  enrol({ folder, collectors: new Collectors([collector.address]), token: parseToken(token), name });
const nameOf = (identity) => memberOf(identity.certificatePem)!.name;
const runAgent = (token: string) =>
  waxlog(['agent', '--collector', collector.address, '--token', token], { home: scratchFolder() });

test.serial('a token enrols one machine, which may ask again', async (t) => {
  const [token, folder] = [await createToken(collector, 'agent'), scratchFolder()];
  t.is(nameOf(await enrolAs(token, 'single', folder)), 'single');
  t.is(nameOf(await enrolAs(token, 'single', folder)), 'single');
  for (const name of readdirSync(folder)) t.is(statSync(join(folder, name)).mode & 0o777, 0o600, name);
  const { status, stderr } = await runAgent(token);
  t.is(status, 1);
  t.regex(stderr, /: the token is used up; make a new one with 'waxlog token create'\n$/);
  t.false(stderr.includes(token));
});

test.serial('machines that race for a multi-use token get exactly its uses', async (t) => {
  const token = await createToken(collector, 'agent', '--uses', '3');
  const results = await Promise.allSettled([1, 2, 3, 4, 5].map((number) => enrolAs(token, `racer${number}`)));
  t.is(results.filter(({ status }) => status === 'fulfilled').length, 3);
});

test.serial('a name belongs to the first key that takes it', async (t) => {
  const [token, folder] = [await createToken(collector, 'agent', '--uses', 'unlimited'), scratchFolder()];
  t.is(nameOf(await enrolAs(token, 'twin')), 'twin');
  const second = nameOf(await enrolAs(token, 'twin', folder));
  t.regex(second, /^twin-[0-9a-f]{12}$/);
  t.is(nameOf(await enrolAs(token, 'twin', folder)), second);
  await t.throwsAsync(enrolAs(token, 'x\nOU=admin'), { code: 'invalid' });
});

test.serial('an expired token is refused', async (t) => {
  const token = await createToken(collector, 'reader', '--ttl', '1s');
  await sleep(1100);
  const { status, stderr } = await waxlog(['login', '--collector', collector.address, '--token', token], {
    home: scratchFolder(),
  });
  t.is(status, 1);
  t.regex(stderr, /^waxlog login: the token expired at .*; make a new one with 'waxlog token create'\n$/);
});

test.serial("a mistyped token, and another collector's, are refused", async (t) => {
  const token = await tokenFor('agent');
  const at = 'waxlog-agent-'.length;
  const mistyped = token.slice(0, at) + (token[at] === 'A' ? 'B' : 'A') + token.slice(at + 1);
  await t.throwsAsync(enrolAs(mistyped, 'typo'), { code: 'unauthenticated', message: /does not know this token/ });
  const { status, stderr } = await runAgent(await createToken(other, 'agent'));
  t.is(status, 1);
  t.regex(stderr, /the token was not made by the server at .*; check the address/);
});

test.serial('the role comes from the collector, and a token of the wrong kind is not used up', async (t) => {
  const [token, home] = [await tokenFor('reader'), scratchFolder()];
  t.regex((await runAgent(token)).stderr, /^waxlog agent: --token is for the role reader; /);
  const logIn = (text) => waxlog(['login', '--collector', collector.address, '--token', text], { home });
  t.regex((await logIn(token.replace('reader', 'agent'))).stderr, /this token is an agent's/);
  t.false(existsSync(join(home, 'client')));
  t.regex((await logIn(token.replace('reader', 'admin'))).stdout, /with the role reader/);
  const { stderr } = await waxlog(['token', 'create', '--role', 'admin'], { home });
  t.regex(stderr, /has the role reader, which may not call CreateToken; log in with a token for the role admin\n$/);
});

test.serial('a new authority ends the old tokens and certificates, and an agent rejoins under its name', async (t) => {
  const oldToken = await createToken(other, 'agent', '--uses', 'unlimited');
  const home = scratchFolder();
  const applicant = { folder: join(home, 'agent'), collectors: new Collectors([other.address]), name: 'veteran' };
  const veteran = await enrol({ ...applicant, token: parseToken(oldToken) });
  await other.stop();
  rmSync(join(other.home, 'keys', 'authority.pem'));
  writeFileSync(join(other.home, 'keys', 'new-authority'), '');
  const reborn = await startCollector({ home: other.home });
  t.teardown(() => reborn.stop());
  const { collectorAddresses, authorityPem } = await login(other.home);
  const token = { ...parseToken(oldToken), authorityHash: certificateHash(authorityPem) };
  await t.throwsAsync(enrol({ ...applicant, collectors: new Collectors(collectorAddresses), token }), {
    message: /does not know this token/,
  });
  t.deepEqual(await allowedTo({ ...veteran, collectorAddresses, authorityPem }), []);
  const agent = await startAgent(reborn, { home, args: ['--token', await createToken(reborn, 'agent')] });
  await agent.waitFor(/agent connected to \S+ as veteran\n/);
  await agent.stop();
});

const attempts = {
  async write(connection) {
    const call = connection.duplex(IngestService.method.write, new AbortController().signal);
    const entries = [{ fields: [{ name: 'MESSAGE', value: Buffer.from('hello') }] }];
    call.send({ streamId: new Uint8Array(16), number: 1n, batch: { case: 'entries', value: { entries } } });
    for await (const response of call.responses) return response;
  },
  read: (connection) => connection.call(QueryService.method.describe, {}),
  rotate: (connection) => connection.call(UpkeepService.method.rotate, {}),
  invite: (connection) => connection.call(AccessService.method.createToken, { role: 1 }),
  renew: (connection) => connection.call(AccessService.method.renew, {}),
};

async function allowedTo(identity) {
  const connection = new Connection(identity);
  const allowed = [];
  for (const [name, attempt] of Object.entries(attempts)) {
    const refusal = await attempt(connection).then(
      () => undefined,
      (error) => error,
    );
    if (!refusal) allowed.push(name);
    else if (!['denied', 'unauthenticated'].includes(refusal.code)) throw refusal;
  }
  connection.close();
  return allowed;
}

test.serial('an agent only writes, a reader only reads, and a stranger does neither', async (t) => {
  const agent = await enrolAs(await tokenFor('agent'), 'writer');
  const { collectorAddresses, authorityPem } = agent;
  t.deepEqual(await allowedTo(agent), ['write', 'renew']);
  t.deepEqual(await allowedTo(await enrolAs(await tokenFor('reader'), 'reader')), ['read', 'renew']);
  t.deepEqual(await allowedTo(await enrolAs(await tokenFor('admin'), 'admin')), Object.keys(attempts));
  t.deepEqual(await allowedTo({ collectorAddresses, authorityPem }), []);
  t.deepEqual(await allowedTo({ ...(await login(other.home)), collectorAddresses, authorityPem }), []);
});

test.serial('a stock TLS client can check the names given to the collector', async (t) => {
  const { authorityPem } = await login(collector.home);
  const handshake = async (servername: string) => {
    const socket = connect({ ...parseAddress(collector.address), servername, ca: authorityPem, ALPNProtocols: ['h2'] });
    return once(socket, 'secureConnect')
      .then(() => socket.getPeerCertificate().subjectaltname)
      .finally(() => socket.destroy());
  };
  t.regex(await handshake('logs.waxlog.svc'), /DNS:waxlog-collector,.*IP Address:192\.0\.2\.7/);
  await t.throwsAsync(handshake('other.waxlog.svc'), { code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
  t.regex(
    (await waxlog(['collector', '--tls-name', 'logs:7514'])).stderr,
    /--tls-name is 'logs:7514'; give a DNS name/,
  );
});
