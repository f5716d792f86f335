import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { events } from '../../lib/formats/events.ts';
import { startCollector } from '../support/fleet.ts';
import { needing, runProgram, scratchFolder, waxlog, waxlogOutput, waxlogPath } from '../support/processes.ts';

const exported = join(scratchFolder(), 'two.export');
writeFileSync(exported, '__REALTIME_TIMESTAMP=5\nTAG=a\n\n__REALTIME_TIMESTAMP=9\nTAG=a\n\n');

const list = (...args) => waxlogOutput(['journalctl', '-o', 'json', ...args]);

test('listings that are prose become JSON, and those that are lines stay lines', async (t) => {
  const [header] = JSON.parse(await list('--file', exported, '--header'));
  t.like(header, { first_sequence: 1, entries: 2, first_entry: 5, last_entry: 9 });
  t.is(typeof JSON.parse(await list('--file', exported, '--disk-usage')).disk_bytes, 'number');
  t.like(JSON.parse(await list('--list-catalog', events.gap.id)), [{ id: events.gap.id, defined_by: 'waxlog' }]);
  t.regex(JSON.parse(await list('--dump-catalog', events.gap.id))[0].text, /^Subject: /m);
  t.is(await list('--file', exported, '-F', 'TAG'), 'a\n');
});

needing(test, 'script')('long work draws a bar on a terminal, and status tells of a failure in JSON', async (t) => {
  const collector = await startCollector();
  t.teardown(() => collector.stop());
  const backup = scratchFolder();
  const runs = [
    [`import ${exported}`, collector.home],
    [`backup ${backup}`, collector.home],
    [`restore --new-authority ${backup}`, scratchFolder()],
  ];
  for (const [words, home] of runs) {
    const line = `${process.execPath} ${waxlogPath} ${words}`;
    const { status, stdout } = await runProgram('script', ['-qec', line, '/dev/null'], {
      home,
      env: { TERM: 'xterm' },
    });
    t.is(status, 0, stdout);
    t.regex(stdout, /\r\[[#.]+\] \d+% .*\r\x1b\[K(Imported|Backed up|Restored)/s);
  }
  await collector.stop();
  const { status, stdout } = await waxlog(['status', '-o', 'json'], { home: collector.home });
  t.is(status, 1);
  t.regex(JSON.parse(stdout).collector.failure, /cannot reach/);
});
