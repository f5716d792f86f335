// A journal with a past, made through the commands of one version, and the questions that two versions must answer alike.
import { startAgent } from '../support/fleet.ts';
import { exportOf, testEntry } from '../support/journal-files.ts';
import { eventually, waxlogOutput } from '../support/processes.ts';
import { type Client, collectorOf, journalctl, messagesOf, run, type Version } from './releases.ts';

const everyByte = String.fromCharCode(...Array(256).keys());

/** Entries of several hosts, boots, units and levels, some of them out of time order or with odd values. */
function inventedEntry(step: number) {
  const isLate = step % 50 === 0;
  return testEntry(isLate ? step - 40.5 : step, {
    _HOSTNAME: `host${step % 3}`,
    _MACHINE_ID: `${(step % 3) + 1}`.repeat(32),
    _BOOT_ID: `${(step % 3) + 1}${Math.floor(step / 10_000) % 10}`.repeat(16),
    _SYSTEMD_UNIT: `unit${step % 7}.service`,
    SYSLOG_IDENTIFIER: 'invented',
    PRIORITY: step % 41 === 0 ? '3' : '6',
    REQUEST: (Math.imul(step, 0x9e3779b1) >>> 0).toString(36),
    MESSAGE: `entry ${step} took ${step % 977} ms${step % 4999 === 0 ? ' at the caf\xc3\xa9 zanzibar' : ''}`,
    ...(step % 1000 === 1 && { TAG: ['a', 'b'], EMPTY: '', BLOB: everyByte }),
  });
}

/** Each import is at least one frame of its own. */
export function importInvented({ home, build }: Client, first: number, count: number) {
  const entries = Array.from({ length: count }, (_, at) => inventedEntry(first + at));
  return waxlogOutput(['import', '-'], { home, build, input: exportOf(entries) });
}

/** What `makeJournal` leaves of its invented entries. */
export const inventedCount = 20_130;

/**
 * Has `version` rotate, vacuum, pack, restart and begin a second chain. The last entry is left unsealed.
 * Resolves to the running collector and the keys of both chains.
 */
export async function makeJournal(t, version: Version) {
  const first = await collectorOf(t, version);
  const firstKey = (await journalctl(first, '--setup-keys')).trim();
  await importInvented(first, 100, 100);
  await journalctl(first, '--rotate', '--vacuum-size=1');
  await importInvented(first, 1000, 20_000);
  await journalctl(first, '--rotate');
  for (let step = 21_000; step < 21_030; step += 10) await importInvented(first, step, 10);
  await journalctl(first, '--flush');
  await first.stop();

  // A start turns LevelDB's log into a table, so the store has both.
  const collector = await collectorOf(t, version, first);
  const secondKey = (await journalctl(collector, '--setup-keys', '--force', '--interval', '1h')).trim();
  await importInvented(collector, 21_030, 100);
  await storeUnsealed(t, collector);
  return { collector, keys: [firstKey, secondKey] };
}

/** An import asks for a seal, so this entry goes through an agent. */
async function storeUnsealed(t, collector) {
  const { build } = collector;
  const agent = await startAgent(collector, { build, args: ['--name', 'tail'] });
  t.teardown(() => agent.stop('SIGKILL'));
  await run({ home: agent.home, build }, 'logger', '-t', 'tail', 'unsealed');
  await eventually(async () => (await messagesOf(collector, '-t', 'tail')).length > 0, 'the unsealed entry');
  await agent.stop('SIGKILL');
}

/** Between them they read blocks, heads, summaries, both filters, the copies of errors and the boots. */
const questions = [
  '-o export -a -t invented',
  '-o json -t invented --order=arrival -n 200',
  '-o short-iso-precise -t invented -r -n 50',
  '-o cat -t invented -p err',
  '-o cat -g zanzibar',
  '-o cat -u unit3 -M host1',
  `-o cat REQUEST=${inventedEntry(12_345).fields.find(({ name }) => name === 'REQUEST').value}`,
  '-o cat -t invented --since @1700000005 --until @1700000006',
  `-o cat -b ${'21'.repeat(16)}`,
  '-o cat -t tail',
];

/** `words` may name another source, such as `-D`. */
export async function answersOf({ home, build }: Client, ...words: string[]) {
  const answers = {};
  for (const question of questions) {
    answers[question] = await journalctl({ home, build }, '-q', ...question.split(' '), ...words);
  }
  const units = await journalctl({ home, build }, '-F', '_SYSTEMD_UNIT', ...words);
  answers['-F'] = units.match(/^unit.*/gm)?.sort();
  const boots = await journalctl({ home, build }, '--list-boots', ...words);
  answers['--list-boots'] = boots.match(/\b([1-3][0-2])\1{15}\b/g)?.sort();
  return answers;
}

/** A diff of megabytes would take ava minutes, so this names the first line that differs. */
export function assertSameAnswers(t, actual, expected, where: string) {
  for (const question of Object.keys(expected)) {
    t.truthy(expected[question], `${question} finds something`);
    const actualLines = `${actual[question]}`.split('\n');
    const expectedLines = `${expected[question]}`.split('\n');
    const at = expectedLines.findIndex((line, number) => line !== actualLines[number]);
    t.is(actualLines[at], expectedLines[at], `line ${at + 1} of ${question}, ${where}`);
    t.is(actualLines.length, expectedLines.length, `the lines of ${question}, ${where}`);
  }
}
