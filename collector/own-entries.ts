import { monotonicUs, nowUs } from '../platform/clock.ts';
import { readHostFields } from '../platform/host.ts';
import { auditIdentifier, auditSender } from '../proto/audit.ts';
import { type Field, fieldValue } from '../proto/entry.ts';
import { collectorName } from '../proto/events.ts';
import { encodeFrame } from '../proto/frame/builder.ts';
import { decodeFrame } from '../proto/frame/decode.ts';
import type { ReceivedFrame } from '../proto/store/block.ts';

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
