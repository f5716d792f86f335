import { join } from 'node:path';
import { messageOf } from '../../lib/base/error.ts';
import { eventFields } from '../../lib/formats/events.ts';
import { readTextFile, realDisk, replaceFile } from '../../lib/os/disk.ts';
import { report } from '../../lib/os/report.ts';
import { auditIdentifier } from '../../lib/query/audit.ts';
import type { Journal } from '../journal.ts';

// A repair adds nothing to the journal. It leaves a line in this file, which the next collector stores and seals.

const noteName = 'REPAIRED';
const maxLines = 100;

export async function leaveRepairNote(folder: string, line: string): Promise<void> {
  const path = join(folder, noteName);
  await replaceFile(realDisk, path, `${(await readTextFile(realDisk, path)) ?? ''}${line}\n`);
}

export async function noteRepairs(folder: string, journal: Journal): Promise<void> {
  const path = join(folder, noteName);
  try {
    const text = await readTextFile(realDisk, path);
    if (text === undefined) return;
    for (const line of text.split('\n').filter(Boolean).slice(-maxLines)) {
      await journal.note(eventFields('action', line, { SYSLOG_IDENTIFIER: auditIdentifier, WAXLOG_ACTION: 'Repair' }));
    }
    await realDisk.remove(path);
  } catch (error) {
    report(`the entry about the store's repair must wait for the next start: ${messageOf(error)}`);
  }
}
