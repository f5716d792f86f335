import { type Field, fieldValue } from '../lib/formats/entry.ts';
import { collectorName } from '../lib/formats/events.ts';
import { encodeFrame } from '../lib/formats/frame/builder.ts';
import { decodeFrame } from '../lib/formats/frame/decode.ts';
import { monotonicUs, nowUs } from '../lib/os/clock.ts';
import { readHostFields } from '../lib/os/host.ts';
import { auditIdentifier, auditSender } from '../lib/query/audit.ts';
import type { ReceivedFrame } from '../lib/store/block.ts';

/** A frame in which the collector says something about itself. */
export function ownFrame(fields: readonly Field[]): ReceivedFrame {
  const isAudit = fieldValue(fields, 'SYSLOG_IDENTIFIER') === auditIdentifier;
  // Entries that listings leave out must not add a boot to the list, nor move the newest one.
  const hostFields = readHostFields().filter(({ name }) => !isAudit || name === '_HOSTNAME');
  const entry = { realtimeUs: nowUs(), monotonicUs: isAudit ? 0 : monotonicUs(), fields: [...fields, ...hostFields] };
  return {
    sender: isAudit ? auditSender : collectorName,
    receivedUs: entry.realtimeUs,
    frame: decodeFrame(encodeFrame([entry])),
  };
}
