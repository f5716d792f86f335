import { senderFieldName } from './entry.ts';
import { events } from './events.ts';
import type { Template } from './frame/frame.ts';
import type { Filter } from './query.ts';

// The audit trail is stored and sealed like any entries, but a query lists it only if it asks for it by name.

export const auditIdentifier = 'waxlog-audit';
/** No certificate can have this name, so no sender can keep its own entries out of listings. */
export const auditSender = 'waxlog:audit';

const auditValues = new Map<string, readonly string[]>([
  ['SYSLOG_IDENTIFIER', [auditIdentifier]],
  [senderFieldName, [auditSender]],
  ['MESSAGE_ID', [events.action.id, events.refusal.id, events.suppressed.id]],
]);
const auditFieldNames = ['WAXLOG_ACTION', 'WAXLOG_ADDRESS', 'WAXLOG_MEMBER'];

export function asksForAudit(filter: Filter | undefined): boolean {
  if (filter?.kind !== 'match') return filter?.filters.some(asksForAudit) ?? false;
  const wanted = auditValues.get(filter.name);
  return wanted ? filter.values.some((value) => wanted.includes(value)) : auditFieldNames.includes(filter.name);
}

/** Takes a template as queries see it, with the sender last. */
export function isAuditTemplate(template: Template): boolean {
  const last = template[template.length - 1]!;
  return last.value === auditSender && last.name === senderFieldName;
}
