import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Connection } from '../../lib/rpc/grpc/connection.ts';
import { loadIdentity, memberOf } from '../../lib/rpc/identity.ts';
import { listGenerations } from '../../lib/store/generations.ts';
import { keyRange } from '../../lib/store/records.ts';
import { RecordService } from '../../proto/gen/waxlog/v1/records_pb.ts';
import { createToken, loginAs, queryJson, queryMessages, startAgent, startCollector, sync } from '../support/fleet.ts';
import { eventually, scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../support/processes.ts';
import { copyOf, editStore } from '../support/sealed.ts';

const store = (home, ...messages) =>
  waxlogOutput(['import', '-'], { home, input: messages.map((message) => `MESSAGE=${message}\nTAG=t\n\n`).join('') });
const backUp = (home, folder, ...flags) => waxlog(['backup', ...flags, folder], { home });
const messagesIn = (folder) => queryMessages(scratchFolder(), '-D', folder, 'TAG=t');
const verify = async (home, ...flags) =>
  JSON.parse((await waxlog(['journalctl', '--verify', '-o', 'json', ...flags], { home })).stdout);
const authorityOf = (home) => join(home, 'keys', 'authority.pem');
const filesUnder = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((found) => found.isFile())
    .map(({ parentPath, name }) => [join(parentPath, name), readFileSync(join(parentPath, name), 'latin1')]);

async function started(t, options = {}) {
  const collector = await startCollector(options);
  t.teardown(() => collector.stop());
  return collector;
}

test.serial('a backup taken under load restores, verifies, and takes the fleet back', async (t) => {
  const [old, folder, home] = [await started(t), scratchFolder(), scratchFolder()];
  const [agent, reader, token] = await Promise.all([
    startAgent(old),
    loginAs(old, 'reader'),
    createToken(old, 'reader'),
  ]);
  const tee = startWaxlog(['tee', '-t', 'load'], { home: agent.home });
  let count = 0;
  const write = () => tee.child.stdin.write(Array.from({ length: 10 }, () => `${count++}\n`).join(''));
  const load = setInterval(write, 50);
  t.teardown(() => (clearInterval(load), agent.stop()));
  await eventually(async () => (await queryJson(old.home, '-t', 'load', '-n', '1')).length);
  const outcast = await loginAs(old, 'reader');
  const { name } = memberOf(loadIdentity(join(outcast, 'client')).certificatePem);
  await waxlogOutput(['agents', 'revoke', name], { home: old.home });
  for (let run = 0; run < 2; run++) t.like(await backUp(old.home, folder), { status: 0, stderr: '' });
  clearInterval(load);
  write();
  const lostUpTo = count;
  await eventually(async () => (await queryMessages(old.home, '-t', 'load', '-n', '1'))[0] === `${count - 1}`);
  await sync(agent.home);
  await old.stop('SIGKILL');
  write();
  tee.child.stdin.end();
  await tee.finished;

  t.is(listGenerations(folder).length, 1);
  t.false(filesUnder(folder).some(([path, text]) => path.includes('seal.key') || text.includes('PRIVATE KEY')));
  t.like(await verify(reader, '-D', folder), { verdict: 'intact' });
  const told = await waxlogOutput(['restore', '--authority', authorityOf(old.home), folder], { home });
  const newKey = /new verification key is (\S+)/.exec(told)[1];
  await started(t, { home, address: old.address });
  await sync(agent.home);

  const numbers = (await queryMessages(reader, '-t', 'load')).map(Number);
  const keptCount = numbers.length - 10;
  t.true(keptCount > 0);
  t.deepEqual(
    numbers,
    [...Array(count).keys()].filter((number) => number < keptCount || number >= lostUpTo),
  );
  const [whole, own] = await queryJson(reader, 'MESSAGE_ID=7c1f0a6d53b94e0c9a41d2e8b6f30571', '--order=arrival');
  t.regex(whole.MESSAGE, /restored from a backup/);
  t.is(Number(own.WAXLOG_LOST), lostUpTo - keptCount);

  const report = await verify(home);
  t.like(report, { verdict: 'intact', key: newKey, is_fresh: true });
  t.is(report.events.filter(({ kind }) => kind === 'restore').length, 1);
  t.false(report.events.some(({ kind }) => kind === 'recovery'));
  const { verdict, failures } = await verify(reader);
  t.deepEqual([verdict, ...failures.map(({ kind }) => kind)], ['mismatch', 'seal', 'unvouched', 'tail']);
  t.regex(failures[0].message, new RegExp(`a backup was restored.*${newKey}`));
  t.regex((await waxlog(['journalctl'], { home: outcast })).stderr, /was revoked/);
  await agent.waitFor(/ALARM: the journal does not extend/);
  t.like(await waxlog(['login', '--collector', old.address, '--token', token], { home: scratchFolder() }), {
    status: 0,
  });
  t.like(await backUp(home, folder), { status: 0 });
  t.like(await waxlog(['restore', '--new-authority', folder], { home: scratchFolder() }), { status: 0 });
});

test.serial('increments fetch only what is new, follow packing, and keep what a vacuum removes', async (t) => {
  const [{ home }, folder] = [await started(t), scratchFolder()];
  const upkeep = (...flags) => waxlogOutput(['journalctl', ...flags], { home });
  const large = randomBytes(600_000).toString('base64');
  await store(home, large);
  await store(home, 'a');
  t.regex((await backUp(home, folder)).stdout, /fetching \d{3}\.\dK/);
  await store(home, 'b');
  await upkeep('--flush', '--rotate');
  await store(home, 'c');
  t.regex((await backUp(home, folder)).stdout, /fetching (\d\.\dK|\d+B)/);
  t.is(listGenerations(folder).length, 1);

  await upkeep('--vacuum-files=1');
  t.regex((await backUp(home, folder)).stdout, /Kept .*000002-entries-1-/);
  t.deepEqual(await messagesIn(folder), ['c']);
  await store(home, 'missed');
  await upkeep('--rotate', '--vacuum-files=1');
  t.regex((await backUp(home, folder)).stderr, /were vacuumed before a backup held them/);
  const [oldest] = listGenerations(folder);
  t.deepEqual(await messagesIn(oldest.folder), [large, 'a', 'b', 'c']);
  t.like(await verify(home, '-D', oldest.folder), { verdict: 'intact' });
});

test.serial('a backup follows no rollback, fork, other journal or changed entry', async (t) => {
  const [first, folder] = [await started(t), scratchFolder()];
  await store(first.home, 'a');
  await first.stop();
  const snapshot = copyOf(first.home);
  const second = await started(t, { home: first.home });
  await store(first.home, 'b');
  await waxlogOutput(['backup', folder], { home: first.home });
  await store(first.home, 'c');
  await second.stop();
  const before = filesUnder(folder);
  const refusal = async (home) => {
    const { status, stderr } = await backUp(home, folder);
    t.is(status, 1);
    t.deepEqual(filesUnder(folder), before);
    return stderr;
  };

  await started(t, { home: snapshot });
  t.regex(await refusal(snapshot), /rolled back, forked/);
  await store(snapshot, 'x', 'y', 'z');
  t.regex(await refusal(snapshot), /rolled back, forked/);
  t.regex(await refusal((await started(t)).home), /of another journal/);

  await editStore(first.home, async (database) => {
    const [key] = await database.keys({ ...keyRange('block'), reverse: true, limit: 1 }).all();
    await database.put(key, Buffer.from('changed'));
  });
  await started(t, { home: first.home });
  t.regex(await refusal(first.home), /fails its check/);
  t.like(await backUp(first.home, folder, '--force'), { status: 0 });
  t.like(listGenerations(folder), [{ isDamaged: false }, { isDamaged: true }]);
  const [home, flags] = [scratchFolder(), ['restore', '--new-authority', folder]];
  t.regex((await waxlog(flags, { home })).stderr, /fails its check.*nothing was restored/);
  t.deepEqual(readdirSync(join(home, 'collector')), []);
  t.regex(await waxlogOutput([...flags, '--force'], { home }), /fails its check/);
});

test.serial('what is interrupted never looks whole, and a restore overwrites nothing', async (t) => {
  const [collector, folder, home] = [await started(t), scratchFolder(), scratchFolder()];
  const restoreError = async (into, ...flags) => (await waxlog(['restore', ...flags], { home: into })).stderr;
  const withAuthority = ['--authority', authorityOf(collector.home)];
  await store(collector.home, 'a');
  collector.child.kill('SIGSTOP');
  const stalled = startWaxlog(['backup', folder], { home: collector.home });
  await eventually(() => existsSync(join(folder, 'backup.partial', 'CURRENT')));
  t.regex((await backUp(collector.home, folder)).stderr, /another backup is writing/);
  await stalled.stop('SIGKILL');
  collector.child.kill('SIGCONT');
  for (const path of [folder, join(folder, 'backup.partial')])
    t.regex(await restoreError(home, path), /no whole backup/);
  t.like(await backUp(collector.home, folder, '-q'), { status: 0, stdout: '' });
  t.regex((await backUp(collector.home, collector.home)).stderr, /holds a store/);

  t.regex(await restoreError(collector.home, folder), /never overwrites/);
  t.regex(await restoreError(home, folder), /there is no .*authority.pem.*--new-authority/);
  const membersCopy = join(collector.home, 'client', 'authority.pem');
  t.regex(await restoreError(home, '--authority', membersCopy, folder), /not of a member's/);
  const wrongKey = `--verify-key=waxlog1-${'0'.repeat(64)}`;
  t.regex(await restoreError(home, ...withAuthority, wrongKey, folder), /no seal has the verification key/);

  // As a restore leaves it that is killed just before its last rename.
  const draft = join(home, 'collector', 'restore.partial');
  cpSync(listGenerations(folder)[0].folder, join(home, 'collector'), { recursive: true });
  mkdirSync(draft);
  cpSync(join(collector.home, 'keys', 'journal-id'), join(home, 'keys', 'journal-id'));
  renameSync(join(home, 'collector', 'CURRENT'), join(draft, 'CURRENT'));
  t.regex(
    (await waxlog(['collector', '--listen', '127.0.0.1:0'], { home })).stderr,
    /a restore was cut short; run 'waxlog restore' again/,
  );
  await waxlogOutput(['restore', ...withAuthority, folder], { home });
  t.deepEqual(await messagesIn(home), ['a']);

  // The disk of the store is lost, and the rest of the home is not.
  await collector.stop();
  rmSync(join(collector.home, 'collector'), { recursive: true });
  t.regex(await waxlogOutput(['restore', folder], { home: collector.home }), /is intact under/);
  await started(t, { home: collector.home });
  t.like(await verify(collector.home), { verdict: 'intact' });

  const other = scratchFolder();
  mkdirSync(join(other, 'keys'));
  writeFileSync(join(other, 'keys', 'journal-id'), 'ab\n');
  t.regex(await restoreError(other, '--new-authority', folder), /is journal ab's/);
});

test.serial('a reader is given no tokens or members', async (t) => {
  const connection = new Connection(loadIdentity(join(await loginAs(await started(t), 'reader'), 'client')));
  t.teardown(() => connection.close());
  const call = connection.duplex(RecordService.method.readRecords, new AbortController().signal);
  call.send({ kind: { case: 'nonce', value: randomBytes(16) } });
  call.send({ kind: { case: 'range', value: {} }, withAccess: true });
  const responses = call.responses[Symbol.asyncIterator]();
  await responses.next();
  await t.throwsAsync(responses.next(), { code: 'denied' });
});
