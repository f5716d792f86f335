import { appendFileSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { queryMessages, sync } from '../../../support/fleet.ts';
import { eventually, waxlog, waxlogOutput } from '../../../support/processes.ts';
import { seededRandom } from '../../../support/random.ts';
import { containerLog } from '../kubernetes/kubelet.ts';
import { mountNamespace, needingFuse } from './hung-mount.ts';
import { asText, numbered } from './tailing.ts';

const onFuse = needingFuse(test);
const fuseRead = 15;
const fuseReaddir = 28;

const pollMs = 300;
const lines = (home: string) => queryMessages(home, '_TRANSPORT=file', '--order=arrival');
const sees = (home: string, line: string) => eventually(async () => (await lines(home)).includes(line), line, pollMs);
const status = async (home: string) => (await waxlog(['status'], { home })).stdout;
const statusSays = (home: string, text: string) =>
  eventually(async () => (await status(home)).includes(text), `${text} in the status`, pollMs);
const gaps = (home: string) => queryMessages(home, '-t', 'waxlog', '-p', 'err');

onFuse('beside a hung mount, files, logger, probes and SIGTERM work, and its log goes on afterwards', async (t) => {
  const { folder, home, mount, up } = await mountNamespace(t);
  const remote = await mount('remote');
  const app = join(remote.source, 'app.log');
  writeFileSync(app, 'before\n');
  const agent = await up('--file', `${folder}/**/*.log`);
  await sees(home, 'before');

  await remote.hang();
  appendFileSync(app, 'meanwhile\n');
  renameSync(app, `${app}.1`);
  writeFileSync(app, 'rotated\n');
  await statusSays(home, `${remote.point}/app.log while the mount at ${remote.point} does not answer`);
  mkdirSync(join(folder, 'local'));
  writeFileSync(join(folder, 'local/new.log'), 'local\n');
  await sees(home, 'local');
  await waxlogOutput(['logger', '-t', 'probe', 'logged'], { home });
  await sync(home);
  t.deepEqual(await queryMessages(home, '-t', 'probe'), ['logged']);
  for (const probe of ['healthz', 'readyz', 'metrics']) t.is((await fetch(`${agent.http}/${probe}`)).status, 200);
  await agent.waitFor(/does not answer/);

  remote.resume();
  await sees(home, 'rotated');
  await agent.waitFor(/no longer waits/);
  t.notRegex(await status(home), /does not answer/);

  await remote.hang();
  appendFileSync(app, 'at the stop\n');
  await statusSays(home, 'does not answer');
  t.like(await agent.stop(), { status: 0 });
  await up('--file', `${folder}/**/*.log`);
  await statusSays(home, `${remote.point}/app.log`);
  remote.resume();
  await sees(home, 'at the stop');
  t.deepEqual(await lines(home), ['before', 'local', 'meanwhile', 'rotated', 'at the stop']);
  t.deepEqual(await gaps(home), []);
});

onFuse('more mounts than libuv has threads hang from the start, behind links and pods too', async (t) => {
  const { folder, home, mount, up } = await mountNamespace(t);
  const names = numbered('remote', 5);
  const mounts = await Promise.all(names.map((name) => mount(name)));
  const pods = await mount('pods');
  containerLog(pods.source).write('stdout F from a pod');
  for (const [at, { source, point }] of mounts.entries()) {
    writeFileSync(join(source, 'app.log'), `${names[at]}\n`);
    for (const link of numbered(`link ${at}`, 10)) symlinkSync(join(point, 'app.log'), join(folder, `${link}.log`));
  }
  writeFileSync(join(folder, 'z.log'), 'local\n');
  await Promise.all([pods, ...mounts].map(({ hang }) => hang()));
  const agent = await up('--file', `${folder}/*.log`, '--kubernetes', pods.point);
  await sees(home, 'local');
  await statusSays(home, `${folder}/link 4 2.log and 7 more while the mount at ${mounts[4].point} `);
  await statusSays(home, `the mount at ${pods.point} `);
  // A missing file is looked for under every name in its folder, where the mount points lie.
  rmSync(join(folder, 'z.log'));
  writeFileSync(join(folder, 'z.log'), 'replaced\n');
  await sees(home, 'replaced');
  for (const { resume } of [pods, ...mounts]) resume();
  await eventually(async () => (await lines(home)).length >= names.length + 2, 'every line', pollMs);
  await eventually(async () => (await queryMessages(home)).includes('from a pod'), "the pod's line", pollMs);
  t.deepEqual((await lines(home)).filter((line) => line !== 'from a pod').sort(), ['local', ...names, 'replaced']);
  t.notRegex(agent.stderr(), /no file to read matches \S+pods/);
});

onFuse('a mount that hangs in the middle of a listing, or of a compressed file, costs no line', async (t) => {
  const { folder, home, mount, up } = await mountNamespace(t);
  const remote = await mount('remote');
  const random = seededRandom(1);
  const written = Array.from({ length: 20_000 }, (_, at) => `${at} ${random.below(2 ** 30)}`);
  const hangOn = join(remote.source, '.hang-on');
  for (const name of numbered('other', 60)) writeFileSync(join(remote.source, name), '');
  writeFileSync(hangOn, `${fuseReaddir}`);
  writeFileSync(join(remote.source, 'app.log.1.gz'), gzipSync(asText(written)));
  await up('--file', `${remote.point}/*.gz`, '--file', `${folder}/local.log`);
  for (const next of [fuseRead, 0]) {
    await eventually(remote.isHung);
    await statusSays(home, 'does not answer');
    appendFileSync(join(folder, 'local.log'), `local ${next}\n`);
    await sees(home, `local ${next}`);
    writeFileSync(hangOn, `${next}`);
    remote.resume();
    await eventually(() => next === 0 || remote.isHung());
  }
  await sees(home, written.at(-1)!);
  t.deepEqual(
    (await lines(home)).filter((line) => !line.startsWith('local')),
    written,
  );
  t.deepEqual(await gaps(home), []);
});

onFuse('a log goes on from a new mount that takes the place of a hung one', async (t) => {
  const { folder, home, mount, run, up } = await mountNamespace(t);
  const first = await mount('remote');
  const app = join(first.source, 'app.log');
  writeFileSync(app, 'before\n');
  const agent = await up('--file', `${first.point}/app.log`, '--file', `${folder}/local.log`);
  await sees(home, 'before');
  await first.hang();
  await statusSays(home, 'does not answer');
  await run('umount', '--lazy', '--no-canonicalize', '--internal-only', first.point);
  // The survey that finds this file also finds the other one gone.
  writeFileSync(join(folder, 'local.log'), 'local\n');
  await sees(home, 'local');
  await mount('remote', first.source);
  appendFileSync(app, 'after\n');
  await sees(home, 'after');
  await eventually(async () => !(await status(home)).includes('does not answer'), 'a clean status', pollMs);
  t.deepEqual(await lines(home), ['before', 'local', 'after']);
  t.like(await agent.stop(), { status: 0 });
});

onFuse('a mount on which every read outlasts the timeout is still read', async (t) => {
  const { home, mount, up } = await mountNamespace(t);
  const remote = await mount('remote');
  writeFileSync(join(remote.source, '.delay'), '1.2');
  writeFileSync(join(remote.source, 'app.log'), 'slow\n');
  await up('--file', `${remote.point}/app.log`);
  await sees(home, 'slow');
  t.deepEqual(await lines(home), ['slow']);
});

onFuse('a file on FUSE that is moved to another folder is finished', async (t) => {
  const { home, mount, up } = await mountNamespace(t);
  const remote = await mount('remote');
  const moved = join(remote.source, 'old/app.log');
  mkdirSync(join(remote.source, 'old'));
  writeFileSync(join(remote.source, 'app.log'), 'before\n');
  await up('--file', `${remote.point}/app.log`);
  await sees(home, 'before');
  renameSync(join(remote.source, 'app.log'), moved);
  appendFileSync(moved, 'after\n');
  await sees(home, 'after');
  t.deepEqual(await lines(home), ['before', 'after']);
});
