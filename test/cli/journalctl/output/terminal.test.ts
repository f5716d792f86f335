import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { needing, runProgram, scratchFolder } from '../../../support/processes.ts';

const driver = `'${process.execPath}' --import tsx '${fileURLToPath(new URL('terminal-driver.ts', import.meta.url))}'`;
const onTerminal = needing(test, 'script');

const bin = scratchFolder();
for (const name of ['pager', 'less', 'mine']) {
  const script = `#!/bin/sh\necho "${name} $* LESS=$LESS secure=$LESSSECURE lines=$(wc -l)"\n`;
  writeFileSync(join(bin, name), script, { mode: 0o755 });
}

const unset = { PAGER: undefined, NO_COLOR: undefined, COLUMNS: undefined, SUDO_UID: undefined, LESSSECURE: undefined };

async function screen(words: string, variables = {}) {
  const env = { ...unset, TERM: 'xterm', SHELL: '/bin/sh', PATH: `${bin}:${process.env.PATH}`, ...variables };
  const { stdout } = await runProgram('script', ['-qec', `stty cols 101; ${driver} ${words}`, '/dev/null'], { env });
  return stdout.trim().split('\r\n');
}

onTerminal('a terminal gets a pager, colours and its width', async (t) => {
  t.deepEqual(await screen('3'), ['pager  LESS=FRSXMK secure= lines=3', 'colours=256 columns=101 links=false']);
});

onTerminal('SYSTEMD_PAGER beats PAGER, and -e jumps to the end', async (t) => {
  const variables = { SYSTEMD_PAGER: 'mine -x', PAGER: 'less', SYSTEMD_LESS: 'R', NO_COLOR: '1', COLUMNS: '50' };
  t.deepEqual(await screen('-e 3', variables), [
    'mine -x LESS=R +G secure= lines=3',
    'colours=0 columns=50 links=false',
  ]);
});

onTerminal('a missing pager gives way to the next', async (t) => {
  t.regex((await screen('1', { PAGER: 'no-such-pager' }))[0], /^pager /);
});

onTerminal('under sudo the pager is less, with no shell escape', async (t) => {
  t.is((await screen('1', { PAGER: 'mine', SUDO_UID: '1000' }))[0], 'less  LESS=FRSXMK secure=1 lines=1');
});

onTerminal('paging can be turned off', async (t) => {
  const direct = ['line', 'colours=256 columns=101 links=true'];
  t.deepEqual(await screen('--no-pager 1'), direct);
  t.deepEqual(await screen('--follow 1'), direct);
  t.deepEqual(await screen('1', { SYSTEMD_PAGER: '', PAGER: 'mine' }), direct);
  t.deepEqual(await screen('1', { TERM: 'dumb' }), ['line', 'colours=0 columns=101 links=false']);
});

onTerminal('leaving the pager ends endless output', async (t) => {
  t.deepEqual(await screen('Infinity', { PAGER: 'head -n 1' }), ['line', 'colours=256 columns=101 links=false']);
});

for (const [title, words] of [
  ['endless output', 'Infinity'],
  ['an idle follower', '--follow 1'],
]) {
  test(`a closed pipe quietly ends ${title}`, async (t) => {
    const result = await runProgram('sh', ['-c', `{ ${driver} ${words}; echo $? >&2; } | head -n 1`], { env: unset });
    t.like(result, { stdout: 'line\n', stderr: 'colours=0 columns=80 links=false\n0\n' });
  });
}

test('a full disk is an error', async (t) => {
  const { status, stderr } = await runProgram('sh', ['-c', `${driver} 1 >/dev/full`]);
  t.is(status, 1);
  t.regex(stderr, /cannot write the output: ENOSPC/);
});
