import { appendFileSync, readdirSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { queryJson, queryMessages, startAgent, startCollector, startUp, sync } from '../../../support/fleet.ts';
import {
  eventually,
  needing,
  scratchFolder,
  startProgram,
  waxlog,
  waxlogOutput,
  waxlogPath,
} from '../../../support/processes.ts';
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

test.serial('a field that repeats keeps each value, after a pattern and in a table', async (t) => {
  const folder = scratchFolder();
  const home = scratchFolder();
  const inputs = [
    `'${folder}/a.log;TEAM=one;ENV=prod;TEAM=two'`,
    `'${folder}/b.log;json;TEAM=one;TEAM=two;ENV=prod'`,
    `{ path = '${folder}/c.log', fields = { TEAM = ["one", "two"], ENV = ["prod"] } }`,
  ];
  writeFileSync(join(home, 'waxlog.toml'), `[agent]\nfile = [${inputs.join(', ')}]`);
  for (const name of ['a', 'b', 'c']) writeFileSync(join(folder, `${name}.log`), '{"msg":"x"}\n');
  const up = await startUp({ home });
  t.teardown(() => up.stop());
  await eventually(async () => (await queryJson(home, '_TRANSPORT=file')).length === 3);
  const expected = Array(3).fill({ TEAM: ['one', 'two'], ENV: 'prod' });
  for (const match of ['TEAM=one', 'TEAM=two']) t.like(await queryJson(home, match), expected);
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

test.serial('300 files all arrive under ulimit -n 256, and the agent keeps answering', async (t) => {
  const folder = scratchFolder();
  const home = scratchFolder();
  const names = numbered('app', 300);
  for (const name of names) writeFileSync(join(folder, `${name}.log`), `${name} first\n`);
  const command = [process.execPath, waxlogPath, 'up', '--listen', '127.0.0.1:0', '--file', `${folder}/*.log`];
  const up = startProgram('sh', ['-c', 'ulimit -n 256 && exec "$@"', 'sh', ...command], { home });
  t.teardown(() => up.stop());
  await up.waitFor(/--verify/);
  const query = () => queryMessages(home, '_TRANSPORT=file');
  await eventually(async () => (await query()).length >= names.length, 'the first lines', 500);
  for (const name of names) {
    appendFileSync(join(folder, `${name}.log`), `${name} late\n`);
    renameSync(join(folder, `${name}.log`), join(folder, `${name}.log.1`));
    writeFileSync(join(folder, `${name}.log`), `${name} new\n`);
  }
  await eventually(async () => (await query()).length >= 3 * names.length, 'all lines', 500);
  const expected = names.flatMap((name) => [`${name} first`, `${name} late`, `${name} new`]);
  t.deepEqual((await query()).sort(), expected.sort());
  await waxlogOutput(['logger', '-t', 'probe', 'answered'], { home });
  await sync(home);
  t.deepEqual(await queryMessages(home, '-t', 'probe'), ['answered']);
  t.notRegex(up.stderr(), /EMFILE|too many open files/i);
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
