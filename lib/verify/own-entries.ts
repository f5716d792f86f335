import { bytesToText, sliceBytes } from '../base/bytes.ts';
import { collectorName, events } from '../formats/events.ts';
import { valueAt } from '../formats/frame/frame.ts';
import type { ReceivedFrame } from '../store/block.ts';
import type { JournalEvent } from './findings.ts';

/** An event is one line of the report. The journal has the whole entry. */
const maxEventLength = 500;

export interface OwnEntries {
  readonly events: readonly JournalEvent[];
  /** The collector says in this frame that it cannot seal. */
  readonly reportsMissingKey: boolean;
}

const eventKinds = new Map<string, JournalEvent['kind']>([
  [events.gap.id, 'gap'],
  [events.witnessAlarm.id, 'alarm'],
  [events.sealKeyMissing.id, 'alarm'],
]);

/** What waxlog has said about itself in a frame. */
export function ownEntries({ frame, sender }: ReceivedFrame): OwnEntries {
  const found = { events: [] as JournalEvent[], reportsMissingKey: false };
  if (!frame.fields.some(({ name, value }) => name === '_TRANSPORT' && (value ?? 'driver') === 'driver')) return found;
  for (let index = 0; index < frame.entryCount; index++) {
    const id = valueAt(frame, index, 'MESSAGE_ID') ?? '';
    const kind = eventKinds.get(id);
    if (!kind || valueAt(frame, index, '_TRANSPORT') !== 'driver') continue;
    const message = valueAt(frame, index, 'MESSAGE');
    const text = message ? bytesToText(sliceBytes(message, 0, maxEventLength)) : kind;
    found.events.push({ kind, timeUs: frame.realtimeUs[index]!, message: `${sender}: ${text}` });
    found.reportsMissingKey ||= id === events.sealKeyMissing.id && sender === collectorName;
  }
  return found;
}
