import { appendFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { mebibyte } from '../../lib/base/limits.ts';
import { queryJson, startCollector } from '../support/fleet.ts';
import { scratchFolder, waxlog } from '../support/processes.ts';

/** Less than the fields that are left out, so holding them would end the process. */
const env = { NODE_OPTIONS: '--max-old-space-size=128' };

/** Each entry has a core dump of zeros, which take no room on the disk. */
function exportWithCoreDumps(sizes: number[]) {
  const path = join(scratchFolder(), 'dumps.export');
  sizes.forEach((size, at) => {
    const length = Buffer.alloc(8);
    length.writeUInt32LE(size);
    appendFileSync(path, `__REALTIME_TIMESTAMP=${1_700_000_000_000_000 + at}\nrequest_id=7\nCOREDUMP\n`);
    appendFileSync(path, length);
    truncateSync(path, statSync(path).size + size);
    appendFileSync(path, `\nMESSAGE=m${at}\n\n`);
  });
  return path;
}

const path = exportWithCoreDumps([1, 17 * mebibyte, 300 * mebibyte, 1]);
appendFileSync(path, '__REALTIME_TIMESTAMP=1700000000000009\nMESSAGE=last\n_WAXLOG_OTHER=x\n');

test('import stores every entry, and counts the fields that it leaves out', async (t) => {
  const collector = await startCollector();
  t.teardown(() => collector.stop());
  const { status, stderr } = await waxlog(['import', path], { home: collector.home, env });
  t.is(status, 0, stderr);
  t.regex(stderr, /4 fields were left out \('request_id'\)/);
  t.regex(stderr, /2 fields were left out \('COREDUMP'\)/);
  t.regex(stderr, /1 field was left out \('_WAXLOG_OTHER'\), since only a collector/);
  t.regex(stderr, /Imported 5 entries/);
  const stored = await queryJson(collector.home);
  t.deepEqual(
    stored.map((entry) => [entry.MESSAGE, ...Object.keys(entry).filter((name) => /CORE|request|OTHER/.test(name))]),
    [['m0', 'COREDUMP'], ['m1'], ['m2'], ['m3', 'COREDUMP'], ['last']],
  );
});

test('--file shows every entry of the same export, and counts those fields once', async (t) => {
  const { status, stdout, stderr } = await waxlog(['journalctl', '--file', path, '-ocat'], { env });
  t.is(status, 0, stderr);
  t.is(stdout, 'm0\nm1\nm2\nm3\nlast\n');
  t.regex(stderr, /^.*dumps.export: 4 fields .*'request_id'.*\n.*dumps.export: 2 fields .*'COREDUMP'.*\n$/);
});
