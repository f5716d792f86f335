import { randomUUID } from 'node:crypto';
import { formatSize } from '../../../lib/base/units.ts';
import type { TimeZone } from '../../../lib/os/time-zone.ts';
import type { JournalInfo, SegmentInfo } from '../../../lib/query/query.ts';
import type { OutputOptions } from '../output/options.ts';
import { displayZone, formatTimestamp } from '../output/time-format.ts';
import { formatJsonListing, isJsonMode } from './json.ts';

export function formatDiskUsage({ diskBytes }: JournalInfo, { mode }: OutputOptions): string {
  if (isJsonMode(mode)) return formatJsonListing({ disk_bytes: diskBytes }, mode);
  return `Archived and active journals take up ${formatSize(diskBytes)} in the file system.\n`;
}

/** A paragraph for each segment, under the labels that journalctl gives to the same facts about a file. */
export function formatHeaders({ journalId, segments }: JournalInfo, output: OutputOptions): string {
  if (isJsonMode(output.mode))
    return formatJsonListing(
      segments.map((segment) => headerObject(segment.journalId ?? journalId, segment)),
      output.mode,
    );
  const zone = displayZone(output);
  return segments.map((segment) => formatHeader(segment.journalId ?? journalId, segment, zone)).join('\n');
}

function headerObject(journalId: string, segment: SegmentInfo): object {
  const { firstSequence, entryCount, minRealtimeUs, maxRealtimeUs, closedAtUs, storedBytes } = segment;
  return {
    journal_id: journalId,
    first_sequence: firstSequence,
    entries: entryCount,
    first_entry: entryCount > 0 ? minRealtimeUs : null,
    last_entry: entryCount > 0 ? maxRealtimeUs : null,
    closed: closedAtUs || null,
    disk_bytes: storedBytes,
  };
}

function formatHeader(journalId: string, segment: SegmentInfo, zone: TimeZone): string {
  const { firstSequence, entryCount, closedAtUs } = segment;
  const sequence = (number: number): string => `${number} (${number.toString(16)})`;
  const time = (realtimeUs: number): string => `${formatTimestamp(realtimeUs, zone)} (${realtimeUs.toString(16)})`;
  const lines = {
    'Sequential number ID': journalId,
    State: closedAtUs ? 'ARCHIVED' : 'ONLINE',
    ...(closedAtUs > 0 && { Closed: time(closedAtUs) }),
    ...(entryCount > 0 && {
      'Head sequential number': sequence(firstSequence),
      'Tail sequential number': sequence(firstSequence + entryCount - 1),
      'Head realtime timestamp': time(segment.minRealtimeUs),
      'Tail realtime timestamp': time(segment.maxRealtimeUs),
    }),
    'Entry objects': entryCount,
    'Disk usage': formatSize(segment.storedBytes),
  };
  return Object.entries(lines)
    .map(([label, value]) => `${label}: ${value}\n`)
    .join('');
}

export function formatNewId(uuid: string = randomUUID()): string {
  const id = uuid.replaceAll('-', '');
  return `As string:
${id}

As UUID:
${uuid}

As systemd-id128(1) macro:
#define XYZ SD_ID128_MAKE(${id.match(/../g)!.join(',')})

As Python constant:
>>> import uuid
>>> XYZ = uuid.UUID('${id}')
`;
}
