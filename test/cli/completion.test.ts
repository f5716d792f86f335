import { chmodSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { startCollector } from '../support/fleet.ts';
import { eventually, needing, runProgram, scratchFolder, waxlogOutput, waxlogPath } from '../support/processes.ts';

const awkward = 'odd $(touch a) `touch b` \'"\\ !! ;*é:@=x';
const entries = [
  '_HOSTNAME=web-3\n_SYSTEMD_UNIT=getty@tty1.service\nCOLOUR=red',
  `_HOSTNAME=db-1\nSYSLOG_IDENTIFIER=${awkward}`,
  'SYSLOG_IDENTIFIER=odd\x1b[2J',
];
let collector;

test.before(async () => {
  collector = await startCollector();
  await waxlogOutput(['import', '-'], { home: collector.home, input: `${entries.join('\n\n')}\n\n` });
});
test.after.always(() => collector.stop('SIGKILL'));

/** The lines of the answer to bash, for a line whose last piece follows a space, = or quote. */
async function offers(line: string) {
  const asked = ['completion', 'bash', '--', `waxlog ${line}`, line.split(/[ =']/).at(-1)];
  return (await waxlogOutput(asked, { home: collector.home })).trimEnd().split('\n');
}

test.serial("candidates come from each command's own options and usage", async (t) => {
  const expected = {
    jou: ['words', 'journalctl'],
    'journalctl --vacuum-s': ['words', '--vacuum-size'],
    'journalctl -fp e': ['words', 'emerg', 'err'],
    'journalctl -ojson-s': ['words', '-ojson-sse', '-ojson-seq'],
    'journalctl --facility=kern,ma': ['words', 'kern,mail'],
    'agent --spool-full ': ['words', 'block', 'drop-oldest'],
    'token ': ['words', 'create', 'list', 'revoke'],
    'cluster ': ['words', 'init', 'list', 'retire'],
    'context use ': ['words', 'default'],
    'tee -- -': ['files'],
    'restore --force ': ['folders'],
  };
  for (const [line, answer] of Object.entries(expected)) t.deepEqual(await offers(line), answer, line);
});

// A busy machine may miss the time limit, and then nothing is offered.
const journalOffers = (line) => eventually(() => offers(line).then((answer) => answer.length > 1 && answer));

test.serial('hosts, field names and values come from the journal', async (t) => {
  t.deepEqual(await journalOffers('stats -M w'), ['words', 'web-3']);
  t.deepEqual(await journalOffers('journalctl -b COL'), ['stems', 'COLOUR=']);
  t.deepEqual(await journalOffers('journalctl COLOUR='), ['words', 'red']);
  t.deepEqual((await offers("journalctl -t 'od")).slice(1), []);
  t.deepEqual((await offers('journalctl -D . -M ')).slice(1), []);
});

const shells = {
  bash: ['bash --norc', 'source <(waxlog completion bash)'],
  zsh: ['zsh -f', 'autoload compinit; compinit -u -D; source <(waxlog completion zsh)'],
};

for (const [name, [shell, setUp]] of Object.entries(shells)) {
  needing(
    test.serial,
    name,
    'tmux',
  )(`${name} inserts log text as one word, and runs none of it`, async (t) => {
    const [folder, cwd] = [scratchFolder(), scratchFolder()];
    const [stub, log] = [join(folder, 'waxlog'), join(folder, 'log')];
    // Asks until the collector answers in time, and records any other command instead of running it.
    const script = `#!/bin/sh
[ "$1" = completion ] || { printf '%s\\n' "$*" $# >>'${log}'; exit; }
until out=$('${process.execPath}' '${waxlogPath}' "$@"); [ "\${out%%[!a-z]*}" != none ]; do :; done; printf '%s\\n' "$out"`;
    writeFileSync(stub, script);
    chmodSync(stub, 0o755);
    writeFileSync(log, '');
    mkdirSync(join(cwd, 'folder'));
    const options = { home: collector.home, cwd, env: { HOME: folder, PATH: `${folder}:${process.env.PATH}` } };
    const tmux = (...args) => runProgram('tmux', ['-S', join(folder, 'tmux'), '-f', '/dev/null', ...args], options);
    await tmux('new-session', '-d', ...shell.split(' '));
    t.teardown(() => tmux('kill-server'));
    const typed = {
      'journalc\t--ident\tod\t': [`journalctl --identifier ${awkward}`, 3],
      'journalctl SYSLOG_I\todd\\ \\$\t': [`journalctl SYSLOG_IDENTIFIER=${awkward}`, 2],
      'journalctl --unit=getty@t\t-M "we\t': ['journalctl --unit=getty@tty1.service -M web-3', 4],
      'journalctl --directory=fo\tx': ['journalctl --directory=folder/x', 2],
    };
    const wanted = Object.values(typed).flat().join('\n');
    await tmux('send-keys', '-l', `${setUp}; echo $((6 * 7))\n`);
    await eventually(async () => (await tmux('capture-pane', '-p')).stdout.includes('42\n'));
    for (const [at, line] of Object.keys(typed).entries()) {
      const keys = `waxlog ${line}\n`;
      await tmux('send-keys', '-l', keys);
      await eventually(() => readFileSync(log, 'utf8').split('\n').length > 2 * at + 2, keys);
    }
    t.is(readFileSync(log, 'utf8'), `${wanted}\n`);
    t.deepEqual(readdirSync(cwd), ['folder']);
  });
}

test.serial('a collector that does not answer holds the shell up only briefly', async (t) => {
  collector.child.kill('SIGSTOP');
  t.deepEqual((await offers('journalctl -M ')).slice(1), []);
});
