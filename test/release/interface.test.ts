import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import test from 'ava';
import { startUp } from '../support/fleet.ts';
import { anyHttpPort, httpGet } from '../support/monitor.ts';
import { runProgram, scratchFolder, waxlog } from '../support/processes.ts';
import { metricsOf, missingFrom } from './metrics.ts';
import { againstReleases, clientOf, linesOf, run, today, type Version } from './releases.ts';

const releaseTest = againstReleases(test.serial);
const emptyHome = { home: scratchFolder() };

async function commandsOf(version: Version) {
  const overview = await run(clientOf(version, emptyHome), '--help');
  return /^Commands:\n(.*?)\n\n/ms.exec(overview)[1].match(/(?<=^ {2})\S+/gm);
}

/** Read from the source, because help leaves some options out. `parse` gives undefined for a usage error. */
async function syntaxOf({ folder }: Version, name: string) {
  // A file's place differs from one version to another.
  const load = (...paths: string[]) => import(paths.map((path) => join(folder, path)).find(existsSync));
  const source = await load(`cli/commands/${name}.ts`, `cli/${name}/command.ts`);
  const command = source.command ?? source.completionCommand(new Map()).command;
  const options = (await load('cli/command.ts')).allOptions(command);
  const { parseArguments } = await load('lib/os/options.ts', 'cli/options.ts');
  const parse = (words: string[]) => {
    try {
      return parseArguments(words, options);
    } catch (error) {
      if (error.code !== 'usage') throw error;
    }
  };
  return { usage: command.usage, options, parse };
}

/** An option's letter, its name and every start of that, each with a value in every place. */
function spellingsOf({ name, short }) {
  const longs = [...name].map((_, at) => `--${name.slice(0, at + 1)}`);
  const attached = [...longs.map((long) => `${long}=1`), ...(short ? [`-${short}1`] : [])];
  const alone = [...longs, ...(short ? [`-${short}`] : [])];
  return [...attached.map((word) => [word]), ...alone.flatMap((word) => [[word], [word, '1'], [word, 'word']])];
}

releaseTest('each of its commands, options and abbreviations means what it did', async (t, release) => {
  const names = await commandsOf(release);
  t.true(names.includes('journalctl'));
  t.deepEqual(missingFrom(await commandsOf(today), names), []);
  for (const name of names) {
    const old = await syntaxOf(release, name);
    const current = await syntaxOf(today, name);
    const lines = old.options.flatMap(spellingsOf).filter((words) => old.parse(words));
    const changed = lines.filter((words) => !isDeepStrictEqual(current.parse(words), old.parse(words)));
    t.deepEqual([...new Set(changed.map(([word]) => word.replace('=1', '')))], [], `options of ${name}`);

    const everyOption = lines.filter((words) => old.parse([...words, '--help'])?.options.length === 2).flat();
    t.like(await waxlog([name, ...everyOption, '--help']), { status: 0, stderr: '' }, `the built ${name}`);
  }
});

releaseTest('each of its actions, output modes and facilities is still there', async (t, release) => {
  for (const name of await commandsOf(release)) {
    // A usage line gives actions and other literal words in lower case.
    const literalsOf = async (version: Version) =>
      (await syntaxOf(version, name)).usage.replace(/\[-.*?\]/g, '').match(/(?<![\w-])[a-z][a-z-]*/g) ?? [];
    t.deepEqual(missingFrom(await literalsOf(today), await literalsOf(release)), [], `actions of ${name}`);
  }
  for (const question of ['--output=help', '--facility=help']) {
    const choicesOf = async (version: Version) =>
      linesOf(await run(clientOf(version, emptyHome), 'journalctl', '-q', question));
    const choices = await choicesOf(release);
    t.true(choices.length > 10);
    t.deepEqual(missingFrom(await choicesOf(today), choices), []);
  }
});

releaseTest('each of its metrics keeps its name, type and labels, and its probes answer', async (t, release) => {
  const daemons = await Promise.all([release, today].map(({ build }) => startUp({ build, args: anyHttpPort })));
  t.teardown(() => Promise.all(daemons.map((daemon) => daemon.stop('SIGKILL'))));
  const [old, current] = await Promise.all(daemons.map(metricsOf));
  t.true(old.includes('waxlog_agent_certificate_expiry_timestamp_seconds gauge'));
  t.deepEqual(missingFrom(current, old), []);
  for (const path of ['/healthz', '/readyz'])
    t.deepEqual(await httpGet(daemons[1], path), await httpGet(daemons[0], path));
});

releaseTest('each of its RPCs, messages and fields keeps its name, number and type', async (t, release) => {
  const buf = join(today.folder, 'node_modules', '.bin', 'buf');
  const config = { version: 'v2', modules: [{ path: 'proto' }], breaking: { use: ['PACKAGE'] } };
  const words = ['breaking', '--config', JSON.stringify(config), '--against', release.folder];
  t.like(await runProgram(buf, words, { cwd: today.folder }), { status: 0, stdout: '', stderr: '' });
});
