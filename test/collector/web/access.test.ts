import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { createServer } from 'node:net';
import { join } from 'node:path';
import test from 'ava';
import { openAuthority } from '../../../collector/access/authority.ts';
import { maxSecretsPerMember, LoginSecrets } from '../../../collector/web/login-secrets.ts';
import { realDisk } from '../../../lib/os/disk.ts';
import { loginAs, startCollector } from '../../support/fleet.ts';
import { scratchFolder, waxlog, waxlogOutput } from '../../support/processes.ts';

let collector: Awaited<ReturnType<typeof startCollector>>;
test.before(async () => void (collector = await startCollector()));
test.after.always(() => collector.stop());

const newLink = async (home: string) => new URL((await waxlogOutput(['web'], { home })).trim());

async function post(link: URL, name: string, body: unknown, headers = {}, ca?: string) {
  const options = { method: 'POST', headers: { origin: link.origin, ...headers }, ca, agent: false };
  const sent = (ca ? tlsRequest : plainRequest)(new URL(`/api/${name}`, link), options);
  const [response] = await once(sent.end(JSON.stringify(body)), 'response');
  const text = Buffer.concat(await response.toArray()).toString();
  return { status: response.statusCode, text, cookie: response.headers['set-cookie']?.[0] };
}

async function logIn(link: URL, ca?: string) {
  const { text, cookie } = await post(link, 'login', { secret: link.hash.slice('#login='.length) }, {}, ca);
  const headers = { cookie: cookie.split(';')[0], 'waxlog-proof': JSON.parse(text).proof };
  return { cookie, call: (name, body = {}, more = {}) => post(link, name, body, { ...headers, ...more }, ca) };
}

const searchFor = (line: string, more = {}) => ({ search: { line, zone: 'UTC', filters: [], lastUs: 0, ...more } });

test('a call needs the cookie, the proof, our origin and our name', async (t) => {
  const link = await newLink(await loginAs(collector, 'reader'));
  const { call, cookie } = await logIn(link);
  const statusWith = async (headers) => (await call('entries', searchFor(''), headers)).status;
  t.regex(cookie, /; HttpOnly; SameSite=Strict$/);
  t.is(await statusWith({}), 200);
  t.is(await statusWith({ host: 'localhost:9', origin: 'http://localhost:9' }), 200);
  t.is(await statusWith({ cookie: '' }), 401);
  t.is(await statusWith({ 'waxlog-proof': '' }), 401);
  t.is(await statusWith({ origin: 'http://127.0.0.1:9' }), 403);
  t.is(await statusWith({ host: 'other.example', origin: 'http://other.example' }), 403);
  await call('logout');
  t.is(await statusWith({}), 401);
});

test('revoking a member ends its sessions and its unused links', async (t) => {
  const home = await loginAs(collector, 'reader');
  const [{ call }, unused] = [await logIn(await newLink(home)), await newLink(home)];
  await waxlogOutput(['agents', 'revoke', JSON.parse((await call('status')).text).member], collector);
  t.is((await call('status')).status, 401);
  t.is((await post(unused, 'login', { secret: unused.hash.slice('#login='.length) })).status, 401);
});

test("the search box refuses what would mean the collector's files, user or machine", async (t) => {
  const { call } = await logIn(await newLink(collector.home));
  const lines = [
    '/bin/sh',
    '-D .',
    '--fil=x',
    '--root=/',
    '--cursor-file=x',
    '--vacuum-size=1',
    '--rotate',
    '--verify',
  ];
  for (const line of [...lines, '--local', '-M .host', '--user', '-o json', '-u *a*b*c*', "-g 'x", '-p loud', '-g (']) {
    const { status, text } = await call('entries', searchFor(line));
    t.is(status, 400, `${line}: ${text}`);
    t.regex(text, /^.+; .+$|^bad pattern/);
  }
  for (const odd of [
    { zone: '../x' },
    { filters: [['a', 'b']] },
    { zoom: [1] },
    { lastUs: -1 },
    { line: 'x'.repeat(3000) },
  ]) {
    t.is((await call('entries', searchFor('', odd))).status, 400);
  }
  t.is((await call('overview', null)).status, 400);
  t.is(JSON.parse((await call('overview', { ...searchFor('A=b'), offsetSeconds: 0 })).text).entries, 0);
});

test('a second collector finds a free port, but one that was asked for must be free', async (t) => {
  const [first, second] = [await newLink(collector.home), await startCollector()];
  t.teardown(() => second.stop());
  t.not((await newLink(second.home)).port, first.port);
  const taken = createServer().listen(0, '127.0.0.1').unref();
  await once(taken, 'listening');
  const args = ['collector', '--listen', '127.0.0.1:0', '--web', `${taken.address().port}`];
  t.regex((await waxlog(args, { home: scratchFolder() })).stderr, /the port is in use; choose another with --web\n$/);
});

test('--web-cert serves TLS with that certificate', async (t) => {
  const authority = await openAuthority(realDisk, scratchFolder());
  const { keyPem, chainPem } = await authority.issueServer(['127.0.0.1']);
  const path = join(scratchFolder(), 'web.pem');
  writeFileSync(path, keyPem);
  t.regex((await waxlog(['collector', '--web-cert', path])).stderr, /give one PEM file/);
  writeFileSync(path, chainPem + keyPem);
  const own = await startCollector({ args: ['--web', '127.0.0.1:0', '--web-cert', path] });
  t.teardown(() => own.stop());
  const { call, cookie } = await logIn(await newLink(own.home), authority.certificatePem);
  t.regex(cookie, /; Secure$/);
  t.is((await call('status')).status, 200);
});

test("passes expire, end with their member's certificate, and push out only their member's own", (t) => {
  const member = (name: string, expiresAtUs = Infinity) => ({ name, expiresAtUs });
  const [passes, brief] = [new LoginSecrets(3600e6, () => true), new LoginSecrets(0, () => true)];
  passes.add('other', member('b'));
  passes.add('lapsed', member('c', 1));
  brief.add('old', member('a'));
  for (let at = 0; at <= maxSecretsPerMember; at++) passes.add(`${at}`, member('a'));
  t.deepEqual(
    ['other', 'lapsed', '0', '1'].filter((secret) => passes.find(secret)),
    ['other', '1'],
  );
  t.falsy(brief.find('old'));
});
