import type { Bytes } from '../base/bytes.ts';
import { senderFieldName } from '../formats/entry.ts';
import { events } from '../formats/events.ts';
import type { Template } from '../formats/frame/frame.ts';
import type { Filter } from './query.ts';

// The audit log is stored and sealed like other entries, but a query lists it only if it asks for it by name.

export const auditIdentifier = 'waxlog-audit';
/** No certificate can have this name, so no sender can keep its own entries out of listings. */
export const auditSender = 'waxlog:audit';

const auditValues = new Map<string, readonly string[]>([
  ['SYSLOG_IDENTIFIER', [auditIdentifier]],
  [senderFieldName, [auditSender]],
  ['MESSAGE_ID', [events.action.id, events.refusal.id, events.suppressed.id]],
]);
const auditFieldNames = ['WAXLOG_ACTION', 'WAXLOG_ADDRESS', 'WAXLOG_MEMBER'];

export const isAuditEntry: Filter = { kind: 'match', name: senderFieldName, values: [auditSender as Bytes] };

export function isAuditFieldName(name: string): boolean {
  return auditFieldNames.includes(name);
}

/**
 * What an audit entry must pass besides `filter`: one of the alternatives that name the audit log. So `A + B` lists the
 * audit entries that A names, and none that only B matches. Undefined if no part of the filter names it.
 */
export function auditFilterOf(filter: Filter | undefined): Filter | undefined {
  if (filter === undefined) return undefined;
  switch (filter.kind) {
    case 'match': {
      if (isAuditFieldName(filter.name)) return filter;
      const values = filter.values.filter((value) => auditValues.get(filter.name)?.includes(value));
      return values.length > 0 ? { ...filter, values } : undefined;
    }
    case 'all':
      return anyOf(filter.filters.flatMap((part) => auditFilterOf(part) ?? []));
    case 'any':
      return anyOf(filter.filters.flatMap(auditAlternative));
  }
}

/** An entry that passes an `any` may have failed this alternative, so the rest of an `all` must be tested again. */
function auditAlternative(part: Filter): Filter[] {
  const naming = auditFilterOf(part);
  if (!naming) return [];
  return [part.kind === 'all' ? { kind: 'all', filters: [part, naming] } : naming];
}

function anyOf(filters: readonly Filter[]): Filter | undefined {
  return filters.length > 1 ? { kind: 'any', filters } : filters[0];
}

/** Takes a template as queries see it, with the sender last. */
export function isAuditTemplate(template: Template): boolean {
  const last = template[template.length - 1]!;
  return last.value === auditSender && last.name === senderFieldName;
}
