import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import test from 'ava';
import { needing } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';
import { ourCommand, startScript, startStandIn } from '../frontend/stand-in.ts';

const isGnu = /GNU coreutils/.test(spawnSync('tee', ['--version']).stdout?.toString() ?? '');
const compare = needing(test.serial, 'bash', 'perl', isGnu ? 'tee' : 'GNU tee');

const noise = seededRandom(1).bytes(300_000);

/** `closed` is a descriptor of a pipe whose reader has gone. */
const closedPipe = 'mkfifo p; exec {reader}<>p {closed}>p {reader}<&-; rm p; cat >in;';
const nonBlocking = `perl -MFcntl -e 'fcntl($_, F_SETFL, O_NONBLOCK) for *STDIN, *STDOUT; exec @ARGV'`;
const showModes = `perl -MFcntl -e 'print fcntl($_, F_GETFL, 0) & O_NONBLOCK, "\n" for *STDIN, *STDOUT, *STDERR'`;

/** Each script ends with tee's status. */
const cases: Record<string, string> = {
  'binary input, several files': '"$@" a b',
  'no input truncates': 'echo old >a; "$@" a </dev/null',
  'append, abbreviated and after the operand': 'echo old >a; "$@" a --app; "$@" -ai a <<<more',
  'append keeps up with another writer':
    '{ echo 1; until [ -s a ]; do sleep .02; done; echo 2 >>a; echo 3; } | "$@" -a a',
  '- is a file name, and -- ends the options': '"$@" - -- -a',
  'POSIXLY_CORRECT ends them at the first operand': 'POSIXLY_CORRECT=1 "$@" a -a',
  'a name that is not UTF-8': `"$@" $'caf\\xe9' café`,
  'the mode of a new file': 'umask 027; "$@" a',
  'hundreds of files': '"$@" {1..300} <<<line',
  'files that cannot be opened': '"$@" no/such . "" a',
  'a full file': '"$@" /dev/full a',
  'a full standard output': '"$@" a >/dev/full',
  'a full file under -p': '"$@" -p /dev/full a',
  'exit on a full file': '"$@" --output-error=exit /dev/full a >/dev/null',
  'exit-nopipe on a file that cannot be opened': '"$@" --output-error=exit-n a no/such b',
  'a read error': '"$@" a <.',
  'a closed pipe': `${closedPipe} "$@" a <in >&$closed`,
  'a closed pipe, -p': `${closedPipe} "$@" -p a <in >&$closed`,
  'a closed pipe, --output-error': `${closedPipe} "$@" --output-error a <in >&$closed`,
  'a closed pipe, warn': `${closedPipe} "$@" -p --out=warn a <in >&$closed`,
  'a closed pipe, exit': `${closedPipe} "$@" --output-error=exit a <in >&$closed`,
  'a closed pipe, exit-nopipe': `${closedPipe} "$@" --output-error=exit-nopipe a <in >&$closed`,
  'a named pipe': 'mkfifo p; cat p >a & "$@" p; wait; rm p',
  'an unknown option': '"$@" -z a',
  'an ambiguous mode': '"$@" --output-error=w a',
  'an empty mode': '"$@" --output-error= a',
  'the modes of shared pipes stay': `{ echo 1; until [ -s b ]; do sleep .02; done; } | { "$@" no/such a <&0 & until [ -s a ]; do sleep .02; done; ${showModes}; echo >b; wait $!; }`,
};

async function outcome(script: string, command: string[], home?: string) {
  const run = startScript(script, command, { home, input: noise });
  const { status, signal, stdoutBytes, stderr } = await run.finished;
  const digest = (data: Buffer) => `${data.length} ${createHash('sha256').update(data).digest('hex')}`;
  const files = readdirSync(run.cwd, 'latin1').map((name) => {
    const path = Buffer.from(`${run.cwd}/${name}`, 'latin1');
    return [name, statSync(path).mode, digest(readFileSync(path))];
  });
  const complaints = stderr.split('\n').filter((line) => /^(waxlog )?tee: /.test(line)).length;
  return { status, signal, stdout: digest(stdoutBytes), files, complaints };
}

for (const [title, script] of Object.entries(cases)) {
  compare(`like GNU tee: ${title}`, async (t) => {
    const { home } = await startStandIn(t);
    t.deepEqual(await outcome(script, ourCommand('tee'), home), await outcome(script, ['tee']));
  });
}

// GNU tee itself does this only from version 9.2.
compare('non-blocking pipes that are not ready are waited for', async (t) => {
  const { home } = await startStandIn(t);
  const script = `set -o pipefail; { sleep .4; cat; } | ${nonBlocking} "$@" | { sleep .8; cat; }`;
  const { status, stdoutBytes } = await startScript(script, ourCommand('tee'), { home, input: noise }).finished;
  t.is(status, 0);
  t.true(stdoutBytes.equals(noise));
});

for (const [flags, signal] of [
  ['', 'SIGINT'],
  ['', 'SIGTERM'],
  ['', 'SIGHUP'],
  ['', 'SIGUSR1'],
  ['-i', 'SIGINT'],
  ['-i', 'SIGTERM'],
] as const) {
  compare(`like GNU tee: ${signal} ${flags}`, async (t) => {
    const { home } = await startStandIn(t);
    const interrupt = async (command: string[]) => {
      const run = startScript(`exec "$@" ${flags}`, command, { home });
      run.child.stdin.write('first\n');
      await run.waitFor(/first/);
      run.child.kill(signal);
      if (flags && signal === 'SIGINT') run.child.stdin.end('second\n');
      return run.finished;
    };
    t.deepEqual(await interrupt(ourCommand('tee')), await interrupt(['tee']));
  });
}
