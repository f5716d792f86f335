// What one collector, a copy of its store and a cluster must all answer alike.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { type FixtureEntry, toExport } from './journal-fixture.ts';
import { original, realJournal, type Subject } from './oracle.ts';
import { startWaxlog } from './processes.ts';

type Run = Subject['journalctl'];

export const linesOf = (text: string) => text.split('\n').slice(0, -1);

export const actionId = 'c306b40f4ca6ed589d8768d87722c582';

/** One of them borrows the trail's tag. */
export const besideAudit = toExport(
  [
    { MESSAGE: 'notice', PRIORITY: '5', SYSLOG_IDENTIFIER: 'app', _HOSTNAME: 'web', _BOOT_ID: 'b'.repeat(32) },
    { MESSAGE: 'borrowed', PRIORITY: '6', SYSLOG_IDENTIFIER: 'waxlog-audit', _HOSTNAME: 'router' },
  ].map((fields, at) => ({ realtimeUs: 1e15 + at, fields: Object.entries(fields) })),
);

/** The journal holds `besideAudit`, and the audit entry of a token's creation. */
export async function checkAuditTrail(t, journalctl: Run) {
  const shown = async (line: string) => linesOf((await journalctl(['-o', 'cat', ...line.split(' ')])).stdout).sort();
  const withoutAudit = {
    'PRIORITY=5 + WAXLOG_MEMBER=nobody': ['notice'],
    'PRIORITY=5 + SYSLOG_IDENTIFIER=waxlog-audit PRIORITY=6': ['borrowed', 'notice'],
    '-b PRIORITY=5 + WAXLOG_ACTION=Absent': ['notice'],
    '-F MESSAGE': ['borrowed', 'notice'],
    '-F SYSLOG_IDENTIFIER': ['app', 'waxlog-audit'],
    '-F _HOSTNAME': ['router', 'web'],
    '-F MESSAGE_ID': [],
    '-N': ['MESSAGE', 'PRIORITY', 'SYSLOG_IDENTIFIER', '_BOOT_ID', '_HOSTNAME', '_WAXLOG_AGENT'],
  };
  for (const [line, expected] of Object.entries(withoutAudit)) t.deepEqual(await shown(line), expected, line);
  t.false((await shown('-F _WAXLOG_AGENT')).includes('waxlog:audit'));
  for (const line of [`_PID=1 + MESSAGE_ID=${actionId}`, '-b -t waxlog-audit', '-M waxlog:audit -F MESSAGE']) {
    t.regex((await shown(line)).join('\n'), /created the token/, line);
  }
  const named = await shown('PRIORITY=5 + WAXLOG_ACTION=CreateToken');
  t.deepEqual(named.map((line) => line.replace(/.* created the token .*/, 'token')).sort(), ['notice', 'token']);
  for (const line of ['-F WAXLOG_ACTION', '--system -F WAXLOG_ACTION']) {
    t.true((await shown(line)).includes('CreateToken'), line);
  }
}

export const id = (digit: number | string) => String(digit).repeat(32);

/** A boot of four entries, or of the first `count`, of which two come from the initrd. */
export function bootWithInitrd(boot: number, initrdId: string, machineId: string, hostname: string, count = 4) {
  return Array.from({ length: count }, (_, at): FixtureEntry => {
    const fields = {
      _BOOT_ID: id(boot),
      _MACHINE_ID: at < 2 ? initrdId : machineId,
      _HOSTNAME: at < 2 ? 'localhost' : hostname,
      _TRANSPORT: at === 0 ? 'kernel' : 'journal',
      MESSAGE: `${boot}.${at}`,
    };
    const monotonicUs = (1 + at) * 1e6;
    return { realtimeUs: 1.7e15 + boot * 1e9 + monotonicUs, monotonicUs, fields: Object.entries(fields) };
  });
}

/** An initrd makes up its id at each boot, or has one built in. The fourth boot never gets past it. */
export const initrdBoots = ['a', 'b', 'c', 'c', 'c'].flatMap((initrd, at) =>
  bootWithInitrd(at + 1, id(initrd), id('f'), 'alpha', at === 3 ? 2 : 4),
);

/** The journal holds `initrdBoots`. */
export async function checkInitrdBoots(t, journalctl: Run) {
  const journals = await realJournal(toExport(initrdBoots));
  const lines = [
    '-b',
    '-b -1',
    '-b -4',
    '-b 2',
    `-b ${id(1)}+1`,
    '-k',
    '-k -b -3',
    '--list-boots',
    '-n all',
    '-r',
    '-n 5',
  ];
  for (const line of [...lines, '_TRANSPORT=kernel', '-r _TRANSPORT=kernel']) {
    const [actual, expected] = await Promise.all([journalctl(line.split(' ')), original(journals, line.split(' '))]);
    t.like(actual, { status: 0, stdout: expected.stdout }, line);
  }
}

/** Far more than the buffers between a collector and a stalled reader hold, even when compressed. */
export const bulk = { count: 24_000, bytesEach: 1500 };

export const bulkExport = () =>
  toExport(
    Array.from({ length: bulk.count }, (_, at) => ({
      realtimeUs: 1.7e15 + at,
      fields: [['MESSAGE', randomBytes(bulk.bytesEach).toString('base64')]],
    })),
  );

/** Starts journalctl, and stops reading its output at the first bytes. */
export async function stalledReader(home: string, ...args: string[]) {
  const reader = startWaxlog(['journalctl', '-o', 'cat', ...args], { home });
  await once(reader.child.stdout, 'data');
  reader.child.stdout.pause();
  return reader;
}

/** The counts in the warnings of a vacuum. */
export const vacuumedCounts = (stderr: string) =>
  [...stderr.matchAll(/a vacuum removed (\d+) entr/g)].map(([, count]) => Number(count));
