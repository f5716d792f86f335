import test from 'ava';
import { AuditLog } from '../../collector/audit-log.ts';
import { fieldValue } from '../../lib/formats/entry.ts';

function openAuditLog(t) {
  const journal = { entries: [], isFull: false };
  const note = async (fields) => {
    if (journal.isFull) throw new Error('the disk is full');
    journal.entries.push([fieldValue(fields, 'MESSAGE'), fieldValue(fields, 'WAXLOG_SUPPRESSED')].filter(Boolean));
  };
  const auditLog = new AuditLog(note, {
    periodMs: 3_600_000,
    actions: { total: 9, each: 9 },
    refusals: { total: 3, each: 2 },
  });
  t.teardown(() => auditLog.stop());
  return { auditLog, journal };
}

test('refusals are recorded up to their allowances, the rest are counted, and they crowd out no action', async (t) => {
  const { auditLog, journal } = openAuditLog(t);
  for (const reason of ['one; a remedy', 'one', 'two', 'three']) auditLog.refused({ address: 'a' }, 'Query', reason);
  for (const address of 'bcdefg') auditLog.refused({ address }, 'Query', 'one');
  await auditLog.acted({ name: 'root', address: 'a' }, 'Rotate', 'called Rotate');
  await auditLog.endPeriod();
  auditLog.refused({ address: 'a' }, 'Query', 'one');
  t.deepEqual(journal.entries, [
    ['Refused Query from a: one'],
    ['Refused Query from a: two'],
    ['Refused Query from b: one'],
    ['root at a called Rotate'],
    ['Further refusals were not recorded, 7 in all: 3 for others, 2 for a, 1 for c, 1 for d', '7'],
    ['Refused Query from a: one'],
  ]);
  t.is(auditLog.refusalCount, 11);
});

test('an action that cannot be stored does not fail, and is counted once the store works again', async (t) => {
  const { auditLog, journal } = openAuditLog(t);
  journal.isFull = true;
  await auditLog.acted({ name: 'root', address: 'a' }, 'Vacuum', 'called Vacuum');
  await auditLog.endPeriod();
  journal.isFull = false;
  await auditLog.endPeriod();
  t.deepEqual(journal.entries, [['Further actions were not recorded, 1 in all: 1 for root', '1']]);
});
