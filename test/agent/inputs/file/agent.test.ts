import { appendFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { queryJson, queryMessages, startAgent, startCollector, startUp } from '../../../support/fleet.ts';
import { eventually, needing, scratchFolder, waxlog } from '../../../support/processes.ts';
import { seededRandom } from '../../../support/random.ts';
import { succeed } from '../listening.ts';
import { asText, numbered } from '../tail/tailing.ts';

async function messagesUpTo(home: string, last: string) {
  const query = () => queryMessages(home, '_TRANSPORT=file', '--order=arrival');
  await eventually(async () => (await query()).includes(last));
  return query();
}

test.serial('a table in a settings file from Windows sets every option', async (t) => {
  const [folder, home] = [scratchFolder(), scratchFolder()];
  const settings = `\ufeff[[agent.file]]
    path = '${folder}/*.log'
    tag = "shop"
    fields = { ENV = "prod", PRIORITY = 5 }
    multiline = '^\\{'
    json = true
    encoding = "latin1"`;
  writeFileSync(join(home, 'waxlog.toml'), settings.replaceAll('\n', '\r\n'), 'utf16le');
  writeFileSync(join(folder, 'a.log'), '{\n  "msg": "café"\n}\n', 'latin1');
  const up = await startUp({ home });
  t.teardown(() => up.stop());
  const entry = await eventually(async () => (await queryJson(home, '-t', 'shop'))[0]);
  t.like(entry, { MESSAGE: 'café', ENV: 'prod', PRIORITY: '5', _TRANSPORT: 'file' });
});

test.serial('a folder in the place of a pattern is refused', async (t) => {
  const { status, stderr } = await waxlog(['up', '--listen', '127.0.0.1:0', '--file', scratchFolder()], {
    home: scratchFolder(),
  });
  t.not(status, 0);
  t.regex(stderr, /is a folder; give a pattern/);
});

test.serial('a line that is written while the collector is down arrives once after a restart', async (t) => {
  const path = join(scratchFolder(), 'app.log');
  writeFileSync(path, 'before\n');
  let collector = await startCollector();
  const args = ['--file', path];
  let agent = await startAgent(collector, { args });
  t.teardown(() => agent.stop().then(() => collector.stop()));
  await messagesUpTo(collector.home, 'before');
  await collector.stop();
  const spool = join(agent.home, 'agent/spool');
  const spoolBytes = () => readdirSync(spool).reduce((sum, name) => sum + statSync(join(spool, name)).size, 0);
  const bytesBefore = spoolBytes();
  appendFileSync(path, 'meanwhile\n');
  await eventually(() => spoolBytes() !== bytesBefore);
  await agent.stop();
  agent = await startAgent(collector, { home: agent.home, args });
  collector = await startCollector({ home: collector.home, address: collector.address });
  appendFileSync(path, 'after\n');
  t.deepEqual(await messagesUpTo(collector.home, 'after'), ['before', 'meanwhile', 'after']);
});

needing(test.serial, 'logrotate')('random writes, runs of logrotate and kills deliver each line once', async (t) => {
  const random = seededRandom(1);
  const folder = scratchFolder();
  const [path, conf] = [join(folder, 'app.log'), join(folder, 'conf')];
  const collector = await startCollector();
  const args = ['--file', `${folder}/*.log`];
  let agent = await startAgent(collector, { args });
  t.teardown(() => agent.stop().then(() => collector.stop()));
  await agent.waitFor(/agent accepts entries/);
  const written: string[] = [];
  const write = () => {
    const lines = numbered('line', random.pick([1, 30, 3000]), written.length);
    appendFileSync(path, asText(lines));
    written.push(...lines);
  };
  const rotate = async () => {
    const mode = random.pick(['copytruncate', 'create']);
    writeFileSync(conf, `${path} {\nrotate 99\ncompress\ndelaycompress\n${mode}\n}\n`, { mode: 0o600 });
    await succeed('logrotate', ['--force', '--state', join(folder, 'state'), conf]);
  };
  for (let step = 1; step <= 30; step++) {
    write();
    await sleep(random.pick([0, 10, 50]));
    const killed = step % 6 === 0 && (await agent.stop('SIGKILL'));
    for (let count = random.below(killed ? 4 : 2); count > 0; count--) await rotate().then(write);
    if (killed) agent = await startAgent(collector, { home: agent.home, args });
  }
  const query = () => queryMessages(collector.home, '_TRANSPORT=file');
  await eventually(async () => (await query()).length >= written.length).catch(() => undefined);
  const unseen = new Set(written);
  const repeated = (await query()).filter((line) => !unseen.delete(line));
  t.deepEqual([[...unseen].slice(0, 5), repeated.slice(0, 5)], [[], []], `lost and repeated with seed ${random.seed}`);
  t.deepEqual(await queryMessages(collector.home, '-t', 'waxlog', '-p', 'err'), []);
});
