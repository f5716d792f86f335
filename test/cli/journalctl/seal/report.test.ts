import test from 'ava';
import { textReport } from '../../../../cli/journalctl/seal/report.ts';
import { eventFields, gapFields } from '../../../../lib/formats/events.ts';
import { Findings } from '../../../../lib/verify/findings.ts';
import { needing, runProgram, waxlogPath } from '../../../support/processes.ts';
import { entryOf, openSealed, verifyHome } from '../../../support/sealed.ts';

const journal = await openSealed();
const imitation = eventFields('gap', 'imitated').filter(({ name }) => name !== '_TRANSPORT');
await journal.add([gapFields('a full\n\x1b[2Jspool', 12), imitation].map((fields) => ({ ...entryOf('gap'), fields })));
await journal.stop();

test("gaps are reported, as one harmless line each, and a local writer's imitation is not", async (t) => {
  const gaps = (await verifyHome(journal.home, { key: journal.key })).events.filter(({ kind }) => kind === 'gap');
  t.deepEqual(gaps.map(textReport(false).event), [
    '2023-11-14 22:13:20 UTC  gap: tester: 12 entries were lost: a full\\x0a\\x1b[2Jspool\n',
  ]);
});

test('failures beyond a thousand are counted, not kept', (t) => {
  const findings = new Findings(() => undefined);
  for (let entry = 1; entry <= 1500; entry++)
    findings.fail('changed', 'x', { firstEntry: entry * 2, lastEntry: entry * 2 });
  t.deepEqual([findings.failures.length, findings.unlistedCount], [1000, 500]);
});

needing(test, 'script')('a terminal gets a progress bar, which is wiped before each line', async (t) => {
  const env = { NODE: process.execPath, WAXLOG: waxlogPath, STORE: journal.home, TERM: 'xterm' };
  const command = '"$NODE" "$WAXLOG" journalctl --verify -D "$STORE"';
  const { stdout } = await runProgram('script', ['-qec', command, '/dev/null'], { env });
  t.regex(stdout, /\r\[[#.]+\] \d+%\x1b\[K\r\x1b\[K[^]*PASS/);
});
