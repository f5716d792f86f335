import { realpathSync } from 'node:fs';
import { type Random, seededRandom } from './random.ts';

export type FixtureField = [name: string, value: string | Buffer];

export interface FixtureEntry {
  realtimeUs: number;
  monotonicUs?: number;
  fields: FixtureField[];
}

/** Journal Export Format, written without the product's code so that the two cannot share a mistake. */
export function toExport(entries: FixtureEntry[]) {
  const parts = entries.flatMap(({ realtimeUs, monotonicUs, fields }) => [
    Buffer.from(`__REALTIME_TIMESTAMP=${realtimeUs}\n${monotonicUs ? `__MONOTONIC_TIMESTAMP=${monotonicUs}\n` : ''}`),
    ...fields.flatMap(([name, value]) => {
      if (typeof value === 'string' && !value.includes('\n')) return Buffer.from(`${name}=${value}\n`);
      const length = Buffer.alloc(8);
      length.writeUInt32LE(Buffer.byteLength(value));
      return [Buffer.from(`${name}\n`), length, Buffer.from(value), Buffer.from('\n')];
    }),
    Buffer.from('\n'),
  ]);
  return Buffer.concat(parts);
}

export const bootIds = ['a1', 'b2', 'c3'].map((pair) => pair.repeat(16));
export const entriesPerBoot = 70;

/** The boots run through the clock changes of Berlin and of New York, and through a new year. */
const bootStarts = ['2023-10-28T22:00Z', '2023-11-05T03:00Z', '2023-12-31T21:00Z'];
const ownUid = String(process.getuid!());

const sources: Record<string, string>[] = [
  { _TRANSPORT: 'kernel', SYSLOG_IDENTIFIER: 'kernel', SYSLOG_FACILITY: '0' },
  { _TRANSPORT: 'syslog', SYSLOG_IDENTIFIER: 'sshd', SYSLOG_FACILITY: '4', _PID: '812', _SYSTEMD_UNIT: 'ssh.service' },
  { _TRANSPORT: 'syslog', SYSLOG_IDENTIFIER: 'postfix/smtpd', SYSLOG_FACILITY: '2', SYSLOG_PID: '77' },
  { _COMM: 'nginx', _PID: '90', _UID: '33', _SYSTEMD_UNIT: 'nginx.service', _SYSTEMD_SLICE: 'system.slice' },
  { SYSLOG_IDENTIFIER: 'größe', SYSLOG_FACILITY: '16', _SYSTEMD_UNIT: 'getty@tty1.service' },
  { _COMM: 'env', _EXE: realpathSync('/usr/bin/env'), _SYSTEMD_UNIT: 'getty@tty2.service' },
  { _COMM: 'nightly-backup-', _SYSTEMD_UNIT: 'backup\\x2bprune.service' },
  { SYSLOG_IDENTIFIER: 'systemd', _PID: '1', _UID: '0', _SYSTEMD_UNIT: 'init.scope', UNIT: 'nginx.service' },
  { SYSLOG_IDENTIFIER: 'systemd', _PID: '1', UNIT: 'var-lib.mount' },
  { SYSLOG_IDENTIFIER: 'systemd', _PID: '1', UNIT: 'dev-sda.device' },
  { SYSLOG_IDENTIFIER: 'forger', _PID: '5', _UID: '4242', UNIT: 'nginx.service', OBJECT_SYSTEMD_UNIT: 'ssh.service' },
  { _UID: '0', COREDUMP_UNIT: 'nginx.service', MESSAGE_ID: 'fc2e22bc6ee647b6b90729ab34a250b1' },
  { _UID: '0', COREDUMP_UNIT: 'ssh.service', SYSLOG_IDENTIFIER: 'no-dump' },
  { _UID: '0', OBJECT_SYSTEMD_UNIT: 'ssh.service', OBJECT_SYSTEMD_USER_UNIT: 'mail.service' },
  {
    _UID: ownUid,
    _SYSTEMD_UNIT: 'user@7.service',
    _SYSTEMD_USER_UNIT: 'mail.service',
    _SYSTEMD_USER_SLICE: 'app.slice',
  },
  { _UID: ownUid, USER_UNIT: 'sync.timer', COREDUMP_USER_UNIT: 'editor.service' },
  { _UID: '4242', _SYSTEMD_USER_UNIT: 'mail.service' },
];

const messages: (string | Buffer)[] = [
  'Connection from 192.0.2.7 port 51022',
  'connection closed by peer',
  'ERROR: disk /dev/sda is 97% full',
  'error while reading "a\\b": timeout after 30s',
  'Größe überschritten: 日本語のログ 🙂',
  'first line\nsecond line\n\n  fourth line\n',
  'tab\tseparated\tcolumns',
  '\x1b[31mred\x1b[0m and plain',
  'carriage return\r',
  Buffer.from('nul \0 and bell \x07'),
  Buffer.from('latin-1 caf\xe9', 'latin1'),
  `long ${'word '.repeat(70)}end`,
  '',
];

const extras: ((random: Random) => FixtureField[])[] = [
  () => [],
  () => [],
  () => ['one', 'two', 'zwölf'].map((value) => ['TAG', value]),
  () => [['TAG', 'two']],
  (random) => [['BLOB', Buffer.concat([Buffer.from([0xff]), random.bytes(24)])]],
  () => [['EMPTY', '']],
  () => [['QUERY', 'a=b c=d']],
  () => [['STACK', 'at main\nat start']],
];

/** One host's three boots. `N` numbers the entries from 1. Every tenth is a plain one, for tests of position. */
export function oracleFixture(): FixtureEntry[] {
  const random = seededRandom(252);
  const entries = bootIds.flatMap((bootId, boot) =>
    Array.from({ length: entriesPerBoot }, (_, index) => {
      const number = boot * entriesPerBoot + index + 1;
      const sinceBootUs = index * 300e6 + (number % 10 === 0 ? 0 : 1 + random.below(200e6));
      const realtimeUs = Date.parse(bootStarts[boot]) * 1000 + sinceBootUs;
      const host = { _BOOT_ID: bootId, _MACHINE_ID: 'd4'.repeat(16), _HOSTNAME: 'web-1', N: String(number) };
      const fields = [...Object.entries(host), ...randomFields(random, number, realtimeUs)];
      return { realtimeUs, monotonicUs: sinceBootUs + 1e6, fields };
    }),
  );
  return inOrderOfFirstUse(entries);
}

function randomFields(random: Random, number: number, realtimeUs: number): FixtureField[] {
  const fields: FixtureField[] = Object.entries(sources[number % sources.length]);
  if (number % 23 !== 0) fields.push(['PRIORITY', String(random.below(8))]);
  if (number % 10 === 0) return [...fields, ['MESSAGE', `mark ${number}`]];
  if (number % 67 === 0) return [...fields, ['MESSAGE', 'huge '.repeat(20_000)], ['CORE', random.bytes(70_000)]];
  if (number % 41 !== 0) fields.push(['MESSAGE', messages[number % messages.length]]);
  if (random.chance(0.1)) fields.push(['_SOURCE_REALTIME_TIMESTAMP', String(realtimeUs - 1_500_000)]);
  return [...fields, ...random.pick(extras)(random)];
}

/** A journal file lists an entry's fields by when it first stored each value; waxlog keeps the writer's order. */
function inOrderOfFirstUse(entries: FixtureEntry[]) {
  const ranks = new Map<string, number>();
  const key = ([name, value]: FixtureField) => `${name}=${Buffer.from(value).toString('latin1')}`;
  for (const { fields } of entries) {
    for (const field of fields) if (!ranks.has(key(field))) ranks.set(key(field), ranks.size);
    fields.sort((left, right) => ranks.get(key(left))! - ranks.get(key(right))!);
  }
  return entries;
}
