import test from 'ava';
import { oracleFixture, toExport } from '../../support/journal-fixture.ts';
import { importedInto, needingOriginal, original, realJournal, withoutKnownDifferences } from '../../support/oracle.ts';
import { waxlog } from '../../support/processes.ts';

const fixture = toExport(oracleFixture());

async function importAndExport(exported: Buffer) {
  const up = await importedInto(exported);
  const { stdoutBytes } = await waxlog(['journalctl', '-o', 'export'], up);
  await up.stop();
  return stdoutBytes;
}

const comparable = (exported: Buffer) => withoutKnownDifferences(exported.toString('latin1')).split('\n');

let ours: Buffer;
test.before(async () => void (ours = await importAndExport(fixture)));

test('an export imported into another journal loses nothing, not even who sent each entry', async (t) => {
  const again = await importAndExport(ours);
  t.deepEqual(comparable(again), comparable(ours));
  const senders = ours.toString('latin1').match(/(?<=^_WAXLOG_AGENT=).*/gm);
  t.is(senders?.length, oracleFixture().length);
  t.deepEqual(again.toString('latin1').match(/(?<=^_WAXLOG_ORIGIN=).*/gm), senders);
});

needingOriginal(test)('systemd-journal-remote reads our export as it reads the source', async (t) => {
  const through = async (exported: Buffer) =>
    comparable((await original(await realJournal(exported), ['-o', 'export'])).stdoutBytes);
  t.deepEqual(await through(ours), await through(fixture));
});
