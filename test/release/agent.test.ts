import { appendFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { containerLog } from '../agent/inputs/kubernetes/kubelet.ts';
import { startAgent } from '../support/fleet.ts';
import { journalRemote, testEntry, writeJournal } from '../support/journal-files.ts';
import { anyHttpPort, scrape } from '../support/monitor.ts';
import { eventually, needing, scratchFolder, startWaxlog, waxlogOutput } from '../support/processes.ts';
import { copyOf } from '../support/sealed.ts';
import { againstReleases, collectorOf, intact, journalctl, messagesOf, run, today, verify } from './releases.ts';

const releaseTest = againstReleases(test.serial);
const endings = Object.entries({ 'a clean stop': 'SIGTERM', 'a kill': 'SIGKILL' });

const numbered = (word: string, count: number) => Array.from({ length: count }, (_, at) => `${word} ${at}`);
const asText = (lines: string[]) => lines.map((line) => `${line}\n`).join('');
const tee = ({ home, build }, lines: string[]) =>
  waxlogOutput(['tee', '-t', 'tee'], { home, build, input: asText(lines) });

const waitUntilStored = (collector, message: string) =>
  eventually(async () => (await messagesOf(collector, `MESSAGE=${message}`)).length > 0, message);

/** An agent that ends with the test. Given a stopped one, it takes over that one's home and arguments. */
async function agentOf(t, { build }, collector, { home, args = [] } = {}) {
  const agent = await startAgent(collector, { home, build, args: [...args, ...anyHttpPort] });
  t.teardown(() => agent.stop('SIGKILL'));
  return { ...agent, build, args };
}

async function assertNoTrouble(t, collector, agent) {
  await journalctl(agent, '--sync');
  t.like(JSON.parse(await run(agent, 'status', '-o', 'json')).agent, { problems: [], alarms: [], backlog_bytes: 0 });
  const report = await verify(collector);
  t.like(report, intact);
  t.deepEqual(
    report.events.filter(({ kind }) => kind === 'gap' || kind === 'alarm'),
    [],
  );
}

/**
 * The release's agent delivers what `write` logs first, and spools what it logs next. It is stopped, `write` logs
 * again, and today's agent and collector take over.
 */
async function upgradeWithBacklog(t, release, signal: string, args: string[], write) {
  const lines = [numbered('delivered', 100), numbered('spooled', 3000), numbered('meanwhile', 100)];
  const old = await collectorOf(t, release);
  const oldAgent = await agentOf(t, release, old, { args });
  await write(lines[0]);
  await waitUntilStored(old, 'delivered 99');
  await old.stop();
  await write(lines[1]);
  await eventually(async () => (await scrape(oldAgent)).waxlog_agent_taken_entries_total >= 3100, 'the backlog');
  // The agent answers when this entry is synced, and so is all that it took before.
  await run(oldAgent, 'logger', 'last words');
  await oldAgent.stop(signal);
  await write(lines[2]);

  const collector = await collectorOf(t, today, old);
  const agent = await agentOf(t, today, collector, oldAgent);
  await waitUntilStored(collector, 'meanwhile 99');
  await assertNoTrouble(t, collector, agent);
  t.deepEqual(await messagesOf(collector, '-g', '^(delivered|spooled|meanwhile|last words)'), [
    ...lines[0],
    ...lines[1],
    'last words',
    ...lines[2],
  ]);
}

for (const [ending, signal] of endings) {
  releaseTest(`its backlog and its place in a file, since rotated, hold after ${ending}`, async (t, release) => {
    const path = join(scratchFolder(), 'app.log');
    writeFileSync(path, '');
    await upgradeWithBacklog(t, release, signal, ['--file', path], (lines) => {
      const isAgentDown = lines[0].startsWith('meanwhile');
      appendFileSync(path, asText(isAgentDown ? lines.slice(0, 50) : lines));
      if (!isAgentDown) return;
      renameSync(path, `${path}.1`);
      writeFileSync(path, asText(lines.slice(50)));
    });
  });
}

releaseTest("its place in a container's log holds", async (t, release) => {
  const folder = scratchFolder();
  const log = containerLog(folder);
  await upgradeWithBacklog(t, release, 'SIGKILL', ['--kubernetes', folder], (lines) =>
    log.write(...lines.map((line) => `stdout F ${line}`)),
  );
});

againstReleases(needing(test.serial, journalRemote))("its place in systemd's journal holds", async (t, release) => {
  const folder = scratchFolder();
  let step = 0;
  await upgradeWithBacklog(t, release, 'SIGKILL', ['--journal', folder], (lines) =>
    writeJournal(
      lines.map((line) => testEntry(step++, { MESSAGE: line })),
      { path: join(folder, 'system.journal') },
    ),
  );
});

releaseTest('frames that its collector has stored are not stored again from an older spool', async (t, release) => {
  const first = await collectorOf(t, release);
  const oldAgent = await agentOf(t, release, first);
  await first.stop();
  await tee(oldAgent, numbered('once', 3000));
  await oldAgent.stop('SIGKILL');
  const unanswered = copyOf(oldAgent.home);
  const old = await collectorOf(t, release, first);
  const delivering = await agentOf(t, release, old, oldAgent);
  await journalctl(delivering, '--sync');
  await Promise.all([delivering.stop(), old.stop('SIGKILL')]);

  const collector = await collectorOf(t, today, old);
  await assertNoTrouble(t, collector, await agentOf(t, today, collector, { home: unanswered }));
  t.deepEqual(await messagesOf(collector, '-t', 'tee'), numbered('once', 3000));
});

releaseTest('the seal that its agent witnessed still shows a rollback', async (t, release) => {
  const first = await collectorOf(t, release);
  const oldAgent = await agentOf(t, release, first);
  await first.stop();
  const earlier = copyOf(first.home);
  const old = await collectorOf(t, release, first);
  // A seal reaches the agent with the answer for a later frame.
  for (const word of ['sealed', 'seen']) {
    await run(oldAgent, 'logger', word);
    await journalctl(oldAgent, '--sync');
  }
  await oldAgent.stop();
  await old.stop();

  const collector = await collectorOf(t, today, { home: earlier, address: old.address });
  const agent = await agentOf(t, today, collector, oldAgent);
  await eventually(async () => (await scrape(agent)).waxlog_agent_alarms > 0, 'the alarm');
  t.regex(await run(agent, 'status'), /ALARM.*(rolled back|fork)/);
});

releaseTest(
  "its agent enrols with today's collector, and outlasts its kill, vacuum and new chain",
  async (t, release) => {
    const first = await collectorOf(t, today);
    const agent = await agentOf(t, release, first, { args: ['--name', 'old'] });
    await tee(agent, ['vacuumed']);
    await journalctl(agent, '--sync');
    await journalctl(first, '--rotate', '--vacuum-size=1');
    await tee(agent, numbered('before', 5000));
    await first.stop('SIGKILL');
    await tee(agent, numbered('during', 5000));
    const collector = await collectorOf(t, today, first);
    await journalctl(collector, '--setup-keys', '--force');
    await journalctl(agent, '--sync');
    await run(agent, 'logger', '-t', 'tee', 'after');
    await assertNoTrouble(t, collector, agent);
    const expected = [...numbered('before', 5000), ...numbered('during', 5000), 'after'];
    t.deepEqual(await messagesOf(collector, '-t', 'tee', '_WAXLOG_AGENT=old'), expected);
    t.like(JSON.parse(await run(collector, 'agents', '-o', 'json')), { name: 'old', state: 'active' });
  },
);

releaseTest('its running tee loses no line while the collector and then the agent are upgraded', async (t, release) => {
  const old = await collectorOf(t, release);
  const oldAgent = await agentOf(t, release, old);
  const writer = startWaxlog(['tee', '-t', 'tee'], { home: oldAgent.home, build: release.build });
  t.teardown(() => writer.stop('SIGKILL'));
  const writeUntilStored = async (word: string, collector) => {
    writer.child.stdin.write(asText(numbered(word, 100)));
    await waitUntilStored(collector, `${word} 99`);
  };
  await writeUntilStored('before', old);
  await old.stop();
  const collector = await collectorOf(t, today, old);
  await writeUntilStored('between', collector);
  await oldAgent.stop();
  const agent = await agentOf(t, today, collector, oldAgent);
  await writeUntilStored('after', collector);
  writer.child.stdin.end();
  t.like(await writer.finished, { status: 0 });

  await run(oldAgent, 'logger', '-t', 'tee', 'by its logger');
  await assertNoTrouble(t, collector, oldAgent);
  await agent.stop();
  const expected = [...['before', 'between', 'after'].flatMap((word) => numbered(word, 100)), 'by its logger'];
  t.deepEqual(await messagesOf(collector, '-t', 'tee'), expected);
});
