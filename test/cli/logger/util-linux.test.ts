import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import test from 'ava';
import { MessageSplitter, wordMessages } from '../../../cli/logger/messages.ts';
import type { Bytes } from '../../../lib/base/bytes.ts';
import { eventually, needing, runProgram, startWaxlog } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';
import { bytes, ourCommand, startScript } from '../frontend/stand-in.ts';
import { closedPort, missingSocket, tcp, udp, unixDatagrams, unixStream } from './receivers.ts';

const isUtilLinux = /util-linux/.test(spawnSync('logger', ['--version']).stdout?.toString() ?? '');
const compare = needing(test.serial, 'bash', isUtilLinux ? 'logger' : 'util-linux logger');

const lines = 'one\r\n\n  two \xff \n<3>three\nfour\n<165>five\n<192>six\n<x\n<>seven\n<0>\nlast';
/** Above any real process id, so that the original, run as root, sends its own credentials. */
const id = 4_999_999;

const cases: [receiver: () => unknown, argumentLists: string[]][] = [
  [
    unixDatagrams,
    [
      ...['hello  world', `'' a '' b ''`, `''`, `$'caf\\xe9\\nb' é -t $'\\xff' -s`, `-t '' -- -p a`, `a -t b --stde`],
      ...['-p 3 a', '-p LOCAL0.Warn a', '-p security.panic a', '-p kern.error a', '-p 24.03 a', '-p mark.none a'],
      ...['-p 11 a', '-p 3.3 a', '-p user a', '-is a', '--id a', `--id=${id} a`, '--id=0 a', '--id=x a', '-z'],
      ...['', '-e -s', '-f input', '-f input a', '-f none', '--prio-prefix -p local0.info', '--prio-prefix -e'],
      ...['-S 3', '-S 5 ab cd ef abcdefgh x', '-S 010 abcdefghijk', '-S 1.5K $long', '-S 1KB $long', '-S x a'],
      ...['$long', '<<<$long', `< <(printf 'a\\0b\\n')`, '--no-act -s a', '--octet-count -s é', '-d a', '-T -s a'],
      ...[`--rfc3164 --id=${id} -t \${long:0:250} a`, '--rfc3164 --rfc5424 -i --msgid m a', '--rfc5424=notime a'],
      ...['--rfc5424=notq,nohost,x a', '--rfc5424 -t ${long:0:49} a', `--msgid 'a b' a`, '--socket-errors=x a'],
      `--rfc5424 --sd-id a@1 --sd-param 'x="1"' --sd-param 'y=""' --sd-id b@1.2 --sd-id meta --sd-param 'z="\\]\\"é"' a`,
      ...[`--rfc5424 --sd-id timeQuality --sd-param 'tzKnown="0"' a`, `--sd-id a@1 --sd-param 'x="1"' a`],
      ...['--sd-id a a', '--sd-id a@1. a', '--sd-id a@1 --sd-id a@1 a', `--sd-param 'x="1"' a`],
      ...['--sd-id a@1 --sd-param x=1 a', `--sd-id a@1 --sd-param 'x="]"' a`, `--sd-id a@1 --sd-param 'x="\\n"' a`],
    ],
  ],
  [unixStream, ['', '-T --octet-count -s', '-d --socket-errors=on a']],
  [udp, ['a', '-d --rfc3164', '--rfc5424=notq --octet-count a', '-P no-such-service a']],
  [tcp, ['-s', '--octet-count', `--rfc3164 $'a\\n'`, '--no-act a']],
  [missingSocket, ['a', '-s a', '--no-act a', '--socket-errors=on a', '--socket-errors off -s a', '-u $long a']],
  [closedPort, ['a']],
  [
    missingSocket,
    [
      `--journald --no-act -s < <(printf 'A=1\\nMESSAGE=a\\nB=\\xc2\\xa0 \\r\\nMESSAGE=b\\n\\nC=3\\n')`,
      '--journald=input --no-act -s',
      '--journald=none --no-act',
    ],
  ],
];

/** Times keep their shape, and their zone. */
const withoutTimes = (text: string) =>
  text
    .replace(/[A-Z][a-z]{2} [ 1-3]\d \d\d:\d\d:\d\d/g, 'BSD-TIME')
    .replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}/g, 'ISO-TIME')
    .replace(/syncAccuracy="\d+"/g, 'ACCURACY');

async function outcome(command: string[], startReceiver, argumentList: string) {
  const receiver = await startReceiver();
  const script = `cat >input; long=$(printf %02000d 0); exec <input; exec "$@" ${argumentList} 2>&1`;
  const run = startScript(script, [...command, ...receiver.args], { input: bytes(lines), env: { TZ: 'NST3:30' } });
  const { status, stdoutBytes } = await run.finished;
  const steady = (text: string) => withoutTimes(text).replace(new RegExp(`(?<=[[ ])${run.child.pid}(?=[\\] ])`), 'PID');
  const printed = steady(stdoutBytes.toString('latin1')).replace(/^((waxlog )?logger: |Try ).*\n/gm, '');
  return {
    status,
    printed,
    isExplained: status === 0 || stdoutBytes.length > 0,
    sent: (await receiver.stop()).map(steady),
  };
}

for (const [receiver, argumentLists] of cases) {
  for (const argumentList of argumentLists) {
    compare(`like util-linux, to ${receiver.name}: logger ${argumentList}`, async (t) => {
      const commands = [ourCommand('logger'), ['logger']];
      const [ours, theirs] = await Promise.all(commands.map((command) => outcome(command, receiver, argumentList)));
      t.deepEqual(ours, theirs);
    });
  }
}

compare('random input, in random chunks, is cut as util-linux cuts it', async (t) => {
  const random = seededRandom(2);
  const pieces = ['\n', '\n', '\r', 'a', 'bcd', ' ', '<', '>', '<3>', '<14>', '<191>', '<192>', '7', 'x'.repeat(40)];
  const text = (count: number) => Array.from({ length: random.below(count) }, () => random.pick(pieces)).join('');
  for (let round = 0; round < 150; round++) {
    const rules = {
      priority: 29,
      usesSyslog: true,
      maxMessageBytes: 8 + random.below(8),
      skipsEmpty: random.chance(0.5),
      readsPrefix: random.chance(0.7),
    };
    const input = text(40);
    const words = random.chance(0.3) ? Array.from({ length: 6 }, () => text(3) as Bytes) : [];
    const splitter = new MessageSplitter(rules);
    const chunks = input.match(new RegExp(`[^]{1,${1 + random.below(50)}}`, 'g')) ?? [];
    const fromInput = [...chunks.flatMap((chunk) => splitter.push(chunk as Bytes)), ...splitter.end()];
    const ours = (words.length > 0 ? wordMessages(words, rules) : fromInput).map((m) => `<${m.priority}>${m.text}`);
    const receiver = unixDatagrams();
    const flags = [...(rules.skipsEmpty ? ['-e'] : []), ...(rules.readsPrefix ? ['--prio-prefix'] : [])];
    const args = [...receiver.args, '-tt', '-pdaemon.notice', `-S${rules.maxMessageBytes}`, ...flags, ...words];
    await runProgram('logger', args, { input });
    const theirs = (await receiver.stop()).map((datagram) => withoutTimes(datagram).replace('BSD-TIME t: ', ''));
    t.deepEqual(ours, theirs, `seed ${random.seed}: ${JSON.stringify({ args, input })}`);
  }
});

test.serial('the header tells the local time', async (t) => {
  const receiver = unixDatagrams();
  const before = Date.now();
  await startWaxlog(['logger', ...receiver.args, '--rfc5424', 'a'], { env: { TZ: 'IST-5:30' } }).finished;
  const time = (await receiver.stop())[0].split(' ')[1];
  t.regex(time, /\+05:30$/);
  t.true(before - 10 <= Date.parse(time) && Date.parse(time) <= Date.now() + 10);
});

test.serial('a syslog daemon that restarts gets the next line, and text that is cut is reported', async (t) => {
  const first = unixDatagrams();
  const logger = startWaxlog(['logger', ...first.args]);
  logger.child.stdin.write('one\n');
  await eventually(() => first.received.length === 1);
  await first.stop();
  rmSync(first.args[1]);
  const second = unixDatagrams(first.args[1]);
  logger.child.stdin.end('two\0more\n');
  t.regex((await logger.finished).stderr, /^waxlog logger: a message was cut at a NUL byte.*\n$/);
  t.regex((await second.stop()).join(), /: two$/);
});
