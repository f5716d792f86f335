import { hostname } from 'node:os';
import { bytesFromText } from '../../lib/base/bytes.ts';
import { nowUs } from '../../lib/os/clock.ts';
import type { Settings } from './settings.ts';
import { formatElements } from './structured-data.ts';
import { isoTime } from './time.ts';

/** Makes what lies between the priority and the message. */
export async function loadHeader({ omittedParts, tag, id, messageId, elements }: Settings): Promise<() => string> {
  const hasTime = !omittedParts.includes('notime');
  const hasQuality = hasTime && !omittedParts.includes('notq') && !elements.some(({ id }) => id === 'timeQuality');
  const clock = hasQuality ? await import('../../lib/os/clock-sync.ts') : undefined;
  const host = omittedParts.includes('nohost') ? '-' : bytesFromText(hostname());
  const given = formatElements(elements);
  return () => {
    const data = (clock ? timeQuality(clock.maxClockErrorUs()) : '') + given;
    return `1 ${hasTime ? isoTime(nowUs()) : '-'} ${host} ${tag} ${id ?? '-'} ${messageId ?? '-'} ${data || '-'} `;
  };
}

function timeQuality(maxErrorUs: number | undefined): string {
  const sync = maxErrorUs === undefined ? 'isSynced="0"' : `isSynced="1" syncAccuracy="${maxErrorUs}"`;
  return `[timeQuality tzKnown="1" ${sync}]`;
}
