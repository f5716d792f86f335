import { readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import test from 'ava';
import { events } from '../../../../lib/formats/events.ts';
import { queryMessages, startUp } from '../../../support/fleet.ts';
import { journalRemote, testEntry, writeJournal } from '../../../support/journal-files.ts';
import { eventually, needing, waxlog } from '../../../support/processes.ts';

needing(test, journalRemote)('status and an entry name a file with an unknown flag, and the flag', async (t) => {
  const path = await writeJournal([testEntry(1, { MESSAGE: 'unread' })]);
  const file = readFileSync(path);
  file[12] |= 0x40;
  writeFileSync(path, file);
  const up = await startUp({ args: ['--journal', dirname(path)] });
  t.teardown(() => up.stop());
  const gap = await eventually(async () => (await queryMessages(up.home, `MESSAGE_ID=${events.gap.id}`))[0]);
  const cause = `cannot read ${path}.*incompatible flag 0x40`;
  t.regex(gap, new RegExp(cause));
  t.regex((await waxlog(['status'], { home: up.home })).stdout, new RegExp(`^problem: .*${cause}`, 'm'));
});
