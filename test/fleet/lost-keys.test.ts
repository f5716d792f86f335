import { cpSync, existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { createToken, loginAs, queryMessages, startUp, sync } from '../support/fleet.ts';
import { scratchFolder, waxlog, waxlogOutput } from '../support/processes.ts';

const original = await startUp();
const readerHome = await loginAs(original, 'reader');
const { address } = original;
await waxlogOutput(['logger', '-t', 'kept', 'before'], { home: original.home });
await sync(original.home);
await original.stop();
const savedAuthority = join(original.home, 'keys', 'authority.pem');

function homeWithout(...lost: string[]) {
  const home = scratchFolder();
  cpSync(original.home, home, { recursive: true, filter: (path) => !path.endsWith('.sock') });
  for (const path of lost) rmSync(join(home, path), { recursive: true });
  return home;
}

async function restart(t, home: string) {
  const up = await startUp({ home, address });
  t.teardown(() => up.stop());
  return up;
}

async function refusal(t, command: string, home: string) {
  const { status, stderr } = await waxlog([command, '--listen', address], { home });
  t.not(status, 0);
  return stderr;
}

async function assertWhole(t, home: string) {
  await waxlogOutput(['logger', '-t', 'kept', 'after'], { home });
  await sync(home);
  t.deepEqual(await queryMessages(home, '-t', 'kept'), ['before', 'after']);
  t.regex(await waxlogOutput(['journalctl', '--verify'], { home }), /PASS/);
}

test.serial('with keys/ lost, the advice leads back to the whole journal and all its members', async (t) => {
  const home = homeWithout('keys');
  t.regex(await refusal(t, 'collector', home), /keys is lost: it has neither authority\.pem nor seal\.key/);
  const [, path] = /put your copy of the authority back as (\S+),/.exec(await refusal(t, 'up', home));
  t.false(existsSync(path));
  cpSync(savedAuthority, path);
  await restart(t, home);
  t.deepEqual(await queryMessages(readerHome, '-t', 'kept'), ['before']);
  const [, remedy] = /ALARM: .*seal\.key lacks the key .* then run (.*)/.exec(await waxlogOutput(['status'], { home }));
  await waxlogOutput(remedy.split(' '), { home });
  await assertWhole(t, home);
});

test.serial('a lost authority is replaced only when asked, once, and the seals hold', async (t) => {
  const home = homeWithout('keys/authority.pem');
  const pinned = readFileSync(join(home, 'client', 'verification-key'), 'utf8');
  const stderr = await refusal(t, 'up', home);
  t.regex(stderr, /authority\.pem is missing, so no member could connect/);
  const [, consent] = /create the empty file (\S+)/.exec(stderr);
  writeFileSync(consent, '');
  const up = await restart(t, home);
  t.regex(up.stderr(), /made a new authority .* needs a new token/);
  t.false(existsSync(consent));
  t.is(readFileSync(join(home, 'client', 'verification-key'), 'utf8'), pinned);
  await assertWhole(t, home);

  const member = scratchFolder();
  cpSync(readerHome, member, { recursive: true });
  t.regex((await waxlog(['status'], { home: member })).stderr, /is from another authority; .* new token/);
  await waxlogOutput(['login', '--collector', address, '--token', await createToken(up, 'reader')], { home: member });
  t.deepEqual(await queryMessages(member, '-t', 'kept'), ['before', 'after']);
});

test.serial(
  'an authority that is empty, a broken link or a mere certificate is named, and left as it is',
  async (t) => {
    const home = homeWithout('keys/authority.pem');
    const path = join(home, 'keys', 'authority.pem');
    symlinkSync(join(home, 'unmounted'), path);
    t.regex(await refusal(t, 'collector', home), /authority\.pem does not hold .*: there is no such file/);
    rmSync(path);
    const certificate = readFileSync(join(home, 'client', 'authority.pem'), 'utf8');
    for (const [text, cause] of [
      ['', /: it is empty; /],
      [certificate, /: it has no private key; /],
    ]) {
      writeFileSync(path, text);
      t.regex(await refusal(t, 'collector', home), cause);
      t.is(readFileSync(path, 'utf8'), text);
    }
  },
);

test.serial('a lost journal-id comes back from the store, and a wrong authority is not taken in silence', async (t) => {
  const home = homeWithout('keys/journal-id', 'keys/authority.pem');
  const other = await startUp();
  await other.stop();
  cpSync(join(other.home, 'keys', 'authority.pem'), join(home, 'keys', 'authority.pem'));
  const wrong = await restart(t, home);
  t.regex(wrong.stderr(), /was from another authority, whose members and tokens this collector refuses/);
  await wrong.stop();
  cpSync(savedAuthority, join(home, 'keys', 'authority.pem'));
  await restart(t, home);
  t.deepEqual(...[home, original.home].map((root) => readFileSync(join(root, 'keys', 'journal-id'))));
  t.deepEqual(await queryMessages(readerHome, '-t', 'kept'), ['before']);
  await assertWhole(t, home);
});
