import type { Bytes } from '../../../lib/base/bytes.ts';
import { type Field, fieldValue } from '../../../lib/formats/entry.ts';
import type { Datagram } from '../../../lib/os/datagram-receiver.ts';
import type { Input } from '../../input.ts';
import { readProcFile } from '../../proc-files.ts';
import { processFields } from '../../process-fields.ts';
import type { AtMostOnceIntake } from '../at-most-once.ts';
import { startDatagramInput } from '../datagram-input.ts';
import { readPassedFile } from './passed-file.ts';
import { nativeEntries } from './protocol.ts';

/** Clients send just one. A datagram's entries are all added without backpressure, so they need a limit. */
const maxEntriesPerDatagram = 1024;

/** Serves journald's native protocol, which sd_journal_send(3) and `logger --journald` speak. */
export function startNativeInput(path: string, intake: AtMostOnceIntake): Promise<Input> {
  return startDatagramInput(path, { transport: 'journal', entries: (datagram) => entries(datagram, intake) }, intake);
}

function* entries(datagram: Datagram, intake: AtMostOnceIntake): Generator<Field[]> {
  const content = contentOf(datagram);
  if (content === undefined) return intake.countLoss('a file passed to the journal socket was too large or unfit', 1);
  let count = 0;
  let emptyCount = 0;
  for (const fields of nativeEntries(content)) {
    if (++count > maxEntriesPerDatagram) continue;
    if (fields.length === 0) emptyCount++;
    else yield datagram.uid === 0 ? [...fields, ...objectFields(fields)] : fields;
  }
  if (emptyCount > 0) intake.countLoss('a journal entry had no valid field', emptyCount);
  if (count > maxEntriesPerDatagram) {
    intake.countLoss('a journal datagram held too many entries', count - maxEntriesPerDatagram);
  }
}

function contentOf({ payload, descriptors }: Datagram): Bytes | undefined {
  if (payload !== '' || descriptors.length === 0) return payload;
  return descriptors.length === 1 ? readPassedFile(descriptors[0]!) : undefined;
}

/** With OBJECT_PID, root says which process an entry is about, and gets that process described too. */
function objectFields(fields: readonly Field[]): Field[] {
  const pid = Number(/^\d{1,9}$/.exec(fieldValue(fields, 'OBJECT_PID') ?? '')?.[0]);
  const ids = pid > 0 && /^Uid:\s(\d+).*\nGid:\s(\d+)/m.exec(readProcFile(pid, 'status') ?? '');
  if (!ids) return [];
  return processFields({ pid, uid: Number(ids[1]), gid: Number(ids[2]) })
    .filter(({ name }) => name !== '_PID')
    .map(({ name, value }) => ({ name: `OBJECT${name}`, value }));
}
