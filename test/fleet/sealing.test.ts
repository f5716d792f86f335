import { cpSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { events } from '../../lib/formats/events.ts';
import { keyRange } from '../../lib/store/records.ts';
import * as fleet from '../support/fleet.ts';
import { eventually, scratchFolder, startWaxlog, waxlog, waxlogOutput } from '../support/processes.ts';
import { copyOf, editStore } from '../support/sealed.ts';

const { loginAs, queryJson, queryMessages, sync } = fleet;
const [startUp, startCollector, startAgent] = [fleet.startUp, fleet.startCollector, fleet.startAgent].map(
  (start) =>
    async (t, ...parameters) => {
      const daemon = await start(...parameters);
      t.teardown(() => daemon.stop());
      return daemon;
    },
);

const journalctl = (home: string | undefined, ...args: string[]) => waxlog(['journalctl', ...args], { home });
const log = (home: string, message: string) => waxlogOutput(['logger', message], { home }).then(() => sync(home));
const status = async (home: string) => (await waxlog(['status'], { home })).stdout;

async function verify(home: string | undefined, ...args: string[]) {
  const { status, stdout } = await journalctl(home, '--verify', '-o', 'json', ...args);
  const result = JSON.parse(stdout);
  return { status, ...result, kinds: result.failures.map(({ kind }) => kind) };
}

function restore(snapshot: string, home: string, ...folders: string[]) {
  for (const folder of folders) {
    rmSync(join(home, folder), { recursive: true });
    cpSync(join(snapshot, folder), join(home, folder), { recursive: true });
  }
}

test('a journal verifies during ingest, after a kill and as a copy, under the key of any chain', async (t) => {
  let up = await startUp(t);
  const { home } = up;
  const firstKey = (await journalctl(home, '--setup-keys')).stdout;
  t.regex(firstKey, /^waxlog1-[0-9a-f]{64}\n$/);
  await log(home, 'first');
  const forced = await journalctl(home, '--setup-keys', '--force', '--interval=1s', '--min-retention=30d');
  t.not(forced.stdout, firstKey);

  const tee = startWaxlog(['tee'], { home });
  const feeding = setInterval(() => tee.child.stdin.write('a line\n'.repeat(50)), 20).unref();
  t.teardown(() => tee.stop('SIGKILL'));
  await eventually(async () => (await queryMessages(home, '-n', '1'))[0] === 'a line');
  const live = await verify(home);
  t.like(live, { status: 0, verdict: 'intact', key: forced.stdout.trim(), key_origin: 'pinned', is_fresh: true });
  t.regex(live.events[1].message, /interval 1s, minimum retention 30d/);
  await up.stop('SIGKILL');
  clearInterval(feeding);
  await tee.stop('SIGKILL');

  t.like(await verify(undefined, '-D', home, '--verify-key', firstKey), {
    status: 0,
    verdict: 'intact',
    is_fresh: false,
  });
  up = await startUp(t, { home });
  const text = await journalctl(home, '--verify');
  t.regex(
    text.stdout,
    /recovery: the collector started after a crash\n[^]*Sealed: +entries 1 to \d+, through 2[^]*PASS/,
  );
  t.notRegex(await status(home), /ALARM/);
  await up.stop();

  const keyless = await journalctl(undefined, '--verify', '-D', home);
  t.like(keyless, { status: 0 });
  t.regex(keyless.stdout, /only consistency was checked/);
  t.like(await journalctl(home, '--verify', '-q', '-D', home), { status: 0, stdout: '' });
  t.like(await verify(home), { status: 2, verdict: 'unchecked' });
  t.like(await verify(home, '-D', home, '--verify-key', `waxlog1-${'0'.repeat(64)}`), { status: 1, kinds: ['key'] });

  await editStore(home, async (database) => database.del((await database.keys(keyRange('block')).all())[0]));
  const damaged = await journalctl(home, '--verify', '-D', home);
  t.is(damaged.status, 1);
  t.regex(damaged.stdout, /^FAIL: entr(y 1|ies 1 to \d+) \(stored by .* UTC\): they are missing/m);
});

test('store and key rolled back together are caught by a witness file and by an agent, which forwards on', async (t) => {
  let collector = await startCollector(t);
  const { home, address } = collector;
  let agent = await startAgent(t, collector);
  const witness = ['--witness', join(scratchFolder(), 'seen')];
  writeFileSync(witness[1], '');
  await log(agent.home, 'before');
  t.like(await verify(home, ...witness), { status: 0, witness: 'created' });
  await collector.stop();
  const snapshot = copyOf(home);
  collector = await startCollector(t, { home, address });
  await log(agent.home, 'evidence');
  t.like(await verify(home, ...witness), { status: 0, witness: 'updated' });
  t.notRegex((await agent.stop()).stderr, /ALARM/);
  await collector.stop();

  restore(snapshot, home, 'collector', 'keys');
  collector = await startCollector(t, { home, address });
  t.like(await verify(home), { status: 0 });
  const seen = readFileSync(witness[1], 'utf8');
  t.regex(seen, /^\{"seal":\d+,"hash":"[\da-f]{64}","entry_count":\d+,"time_us":\d+\}\n$/);
  t.like(await verify(home, ...witness), { status: 1, kinds: ['witness'], witness: 'unchanged' });
  t.is(readFileSync(witness[1], 'utf8'), seen);

  agent = await startAgent(t, collector, { home: agent.home });
  await agent.waitFor(/ALARM: the journal does not extend/);
  await log(agent.home, 'after');
  await agent.stop();
  agent = await startAgent(t, collector, { home: agent.home });
  const [, alarmPath] = /^ALARM: .* remove (\S+)$/m.exec(await status(agent.home));
  rmSync(alarmPath);
  await log(agent.home, 'last');
  t.notRegex(await status(agent.home), /ALARM/);
  const entries = await queryJson(home);
  t.is(entries.filter(({ MESSAGE_ID }) => MESSAGE_ID === events.witnessAlarm.id).length, 1);
  t.deepEqual(
    entries.slice(-2).map(({ MESSAGE }) => MESSAGE),
    ['after', 'last'],
  );
  t.true((await verify(home)).events.some(({ kind }) => kind === 'alarm'));
  t.false(existsSync(alarmPath));
});

test('a cut tail fails at once, and after a declared break passes only with the new key', async (t) => {
  const collector = await startCollector(t);
  const { home, address } = collector;
  const reader = await loginAs(collector, 'reader');
  const snapshot = copyOf(home);
  t.like(await verify(reader), { status: 0 });
  t.regex((await journalctl(reader, '--setup-keys', '--force')).stderr, /has the role reader/);
  await collector.stop();

  restore(snapshot, home, 'collector');
  await startCollector(t, { home, address });
  t.like(await verify(reader), { status: 1, kinds: ['tail'], is_fresh: false });
  t.like(await verify(reader, '-D', copyOf(home)), { status: 1, kinds: ['tail'] });
  const forced = await journalctl(home, '--setup-keys', '--force');
  t.regex(forced.stderr, /the chain has a break/);
  t.like(await verify(home), { status: 0, key: forced.stdout.trim() });
  t.like(await verify(reader), { status: 1, kinds: ['seal', 'unvouched', 'tail'] });
});

test('a store swapped under a home fails, and --force does not pin its key', async (t) => {
  const [victim, forger] = await Promise.all([startCollector(t), startCollector(t)]);
  await Promise.all([victim.stop(), forger.stop()]);
  restore(forger.home, victim.home, 'collector');
  renameSync(join(forger.home, 'keys/seal.key'), join(victim.home, 'keys/seal.key'));
  await startCollector(t, { home: victim.home });
  t.regex((await journalctl(victim.home, '--setup-keys', '--force')).stderr, /does not descend from the pinned key/);
  t.like(await verify(victim.home), { status: 1, kinds: ['key', 'tail'] });
});

test('a mistake under --verify ends in 2, and is never taken for tampering', async (t) => {
  const notWitness = join(scratchFolder(), 'notes');
  writeFileSync(notWitness, 'null');
  const mistakes = [
    [['--verify', '--nonsense'], 2, /unknown option/],
    [['--verify-key', 'abc'], 2, /not a verification key/],
    [['--verify', '-u', 'nginx'], 2, /does not take --unit/],
    [['--verify', '-o', 'cat'], 2, /-o short or -o json/],
    [['--verify', '-D', scratchFolder()], 2, /holds no waxlog store/],
    [['--witness', notWitness], 2, /is not a witness file/],
    [['--setup-keys', '--interval', '5s'], 1, /add --force/],
    [['--force'], 1, /needs --setup-keys/],
  ];
  for (const [args, status, message] of mistakes) {
    const result = await journalctl(undefined, ...args);
    t.is(result.status, status, args.join(' '));
    t.regex(result.stderr, message);
  }
});
