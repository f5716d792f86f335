import { createHash } from 'node:crypto';
import { messageOf } from '../../lib/base/error.ts';
import { collectorName, gapFields } from '../../lib/formats/events.ts';
import { report } from '../../lib/os/report.ts';
import type { Hole } from '../../lib/store/holes.ts';
import type { Append } from '../journal.ts';
import { ownFrame } from '../own-entries.ts';

/** Each hole gets a gap entry, in a stream named after the hole, so that later starts add no second one. */
export async function noteHoles(holes: readonly Hole[], append: Append): Promise<void> {
  for (const { first, last } of holes) {
    const reason = `entries ${first} to ${last} are missing from the store's files`;
    const streamId = createHash('sha256').update(`${first}-${last}`).digest().subarray(0, 16);
    report(`${reason}; 'waxlog journalctl --verify' says what else that puts in doubt`);
    const received = ownFrame(gapFields(reason, last - first + 1));
    await append({ sender: collectorName, streamId, number: 1, received }).catch((error) =>
      report(`their gap entry must wait for the next start: ${messageOf(error)}`),
    );
  }
}
