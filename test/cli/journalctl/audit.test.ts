import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { compileJudge, compileSelector } from '../../../lib/store/scan/selector.ts';
import { fieldsOf } from '../../support/entries.ts';
import { createToken, startCollector } from '../../support/fleet.ts';
import { scratchFolder, waxlog, waxlogOutput } from '../../support/processes.ts';
import { actionId, besideAudit, checkAuditTrail } from '../../support/query-cases.ts';
import { seededRandom } from '../../support/random.ts';

test('audit entries show only where they are named: live, packed among others, and with -D', async (t) => {
  const collector = await startCollector();
  t.teardown(() => collector.stop());
  const live = (words) => waxlog(['journalctl', ...words], collector);
  await createToken(collector, 'reader');
  await waxlogOutput(['import', '-'], { ...collector, input: besideAudit });
  t.is((await live(['-F', 'MESSAGE_ID'])).stdout, '');
  await live(['--flush']);
  await checkAuditTrail(t, live);
  t.is((await live(['-F', 'MESSAGE_ID'])).stdout, '', 'from what was kept of the first reading');
  const stats = await waxlogOutput(['stats', '-o', 'json', 'PRIORITY=5', '+', 'WAXLOG_MEMBER=nobody'], collector);
  t.is(JSON.parse(stats).count, 1);

  const file = join(scratchFolder(), 'all.export');
  writeFileSync(file, (await live(['-o', 'export', '_HOSTNAME=web', '+', `MESSAGE_ID=${actionId}`])).stdoutBytes);
  t.is(await waxlogOutput(['journalctl', '--file', file, '-F', 'MESSAGE']), 'notice\n');

  await collector.stop();
  await checkAuditTrail(t, (words) => waxlog(['journalctl', '-D', collector.home, ...words]));
});

test('an audit entry passes a filter if it passes an alternative that names it, at any depth', (t) => {
  const random = seededRandom(14);
  const entry = fieldsOf(
    'PRIORITY=5',
    'SYSLOG_IDENTIFIER=waxlog-audit',
    'WAXLOG_MEMBER=root',
    '_WAXLOG_AGENT=waxlog:audit',
  );
  const matches = [
    { pair: 'PRIORITY=5', holds: true, names: false },
    { pair: 'PRIORITY=6', holds: false, names: false },
    { pair: 'SYSLOG_IDENTIFIER=waxlog-audit', holds: true, names: true },
    { pair: 'WAXLOG_MEMBER=root', holds: true, names: true },
    { pair: 'WAXLOG_MEMBER=nobody', holds: false, names: true },
  ];
  /** A filter, and the same multiplied out into alternatives. */
  const invent = (depth: number) => {
    if (depth === 0 || random.chance(0.3)) {
      const match = random.pick(matches);
      const [{ name, value }] = fieldsOf(match.pair);
      return { filter: { kind: 'match', name, values: [value] }, alternatives: [[match]] };
    }
    const kind = random.pick(['all', 'any']);
    const parts = Array.from({ length: random.below(4) }, () => invent(depth - 1));
    const times = (lefts, part) => lefts.flatMap((left) => part.alternatives.map((right) => [...left, ...right]));
    const alternatives = kind === 'any' ? parts.flatMap((part) => part.alternatives) : parts.reduce(times, [[]]);
    return { filter: { kind, filters: parts.map((part) => part.filter) }, alternatives };
  };
  for (let round = 0; round < 1000; round++) {
    const { filter, alternatives } = invent(3);
    const expected = alternatives.some((all) => all.every(({ holds }) => holds) && all.some(({ names }) => names));
    t.is(compileJudge(filter, compileSelector({ filter }))(entry), expected, JSON.stringify(filter));
  }
});
