import { type Bytes, bytesFromText } from '../../../lib/base/bytes.ts';
import type { Positions } from '../../../lib/formats/cluster-cursor.ts';
import { senderFieldName } from '../../../lib/formats/entry.ts';
import { auditFilterOf, auditSender } from '../../../lib/query/audit.ts';
import type { Filter, Query } from '../../../lib/query/query.ts';
import { messageName } from '../../../lib/store/cluster-row.ts';
import { allOf, anyOf, isBetween, isIn, literal, never, not, type Sql, sql } from '../clickhouse/sql.ts';
import type { Snapshot } from '../cluster-view.ts';
import { type PatternCondition, patternCondition } from './pattern.ts';

/** Shorter runs of hidden entries go into a set, which costs less for each row than a comparison for each run. */
const maxListedRun = 64;

export const isNoAudit = sql`sender != ${literal(bytesFromText(auditSender))}`;

export type Selection = Pick<Query, 'filter' | 'pattern' | 'sinceUs' | 'untilUs'>;

/** True of the rows that a query asks for. */
export function selectionCondition({ filter, pattern, sinceUs, untilUs }: Selection): PatternCondition {
  const text = pattern && patternCondition(pattern);
  const auditFilter = auditFilterOf(filter);
  const condition = allOf([
    sinceUs === undefined ? undefined : sql`realtime_us >= ${Math.min(sinceUs, Number.MAX_SAFE_INTEGER)}`,
    untilUs === undefined ? undefined : sql`realtime_us <= ${Math.min(untilUs, Number.MAX_SAFE_INTEGER)}`,
    anyOf([isNoAudit, auditFilter && filterCondition(auditFilter)]),
    filter && filterCondition(filter),
    text?.condition,
  ]);
  return { condition, isExact: text?.isExact ?? true };
}

function filterCondition(filter: Filter): Sql {
  switch (filter.kind) {
    case 'all':
      return allOf(filter.filters.map(filterCondition));
    case 'any':
      return anyOf(filter.filters.map(filterCondition));
    case 'match':
      return matchCondition(filter.name, filter.values);
  }
}

function matchCondition(name: string, values: readonly Bytes[]): Sql {
  if (values.length === 0) return never;
  if (name === senderFieldName) return isIn(sql`sender`, values.map(literal));
  const items = values.map((value) => literal(`${name}=${value}` as Bytes));
  const inFields =
    items.length === 1 ? sql`has(fields, ${items[0]!})` : sql`arrayExists(item -> ${isIn(sql`item`, items)}, fields)`;
  return name === messageName
    ? anyOf([inFields, allOf([sql`has_message`, isIn(sql`message`, values.map(literal))])])
    : inFields;
}

/** An expression for NAME=value with the field's first value. It is empty if the entry lacks the field. */
export function firstItem(name: string): Sql {
  const prefix = literal(`${name}=` as Bytes);
  if (name === senderFieldName) return sql`concat(${prefix}, sender)`;
  if (name === messageName) return sql`if(has_message, concat(${prefix}, message), '')`;
  return sql`arrayFirst(item -> startsWith(item, ${prefix}), fields)`;
}

/** An array of NAME=value for all the field's values. */
export function allItems(name: string): Sql {
  const items =
    name === senderFieldName || name === messageName ? sql`arrayPushFront(fields, ${firstItem(name)})` : sql`fields`;
  return sql`arrayFilter(item -> startsWith(item, ${literal(`${name}=` as Bytes)}), ${items})`;
}

export function inChain(chain: number, condition: Sql): Sql {
  return allOf([sql`chain = ${chain}`, condition]);
}

/** True of the rows that are committed and not vacuumed. No query reads any other. */
export function isCommitted({ chains }: Snapshot): Sql {
  return anyOf(
    chains.map(({ number, vacuumed, moved }) => inChain(number, isBetween(sql`sequence`, vacuumed + 1, moved))),
  );
}

export function endOf({ chains }: Snapshot): Map<number, number> {
  return new Map(chains.map(({ number, moved }) => [number, moved]));
}

/**
 * False of one copy of each repeated frame. That is the later copy, unless the reader has `seen` it already,
 * as it has if the earlier one reached ClickHouse last.
 */
export function isNoRepeat(snapshot: Snapshot, through: Positions, seen: Positions = new Map()): Sql {
  const vacuumed = new Map(snapshot.chains.map((chain) => [chain.number, chain.vacuumed]));
  const hidden = new Map<number, { listed: number[]; runs: Sql[] }>();
  const hide = (chain: number, first: number, count: number): void => {
    if (count <= 0) return;
    const { listed, runs } = hidden.get(chain) ?? hidden.set(chain, { listed: [], runs: [] }).get(chain)!;
    if (count > maxListedRun) runs.push(isBetween(sql`sequence`, first, first + count - 1));
    else for (let at = 0; at < count; at++) listed.push(first + at);
  };
  for (const { earlierChain, earlierSequence, laterChain, laterSequence, entryCount } of snapshot.repeats) {
    if (earlierSequence <= (vacuumed.get(earlierChain) ?? 0) || laterSequence <= (vacuumed.get(laterChain) ?? 0))
      continue;
    const countThrough = (positions: Positions, chain: number, first: number): number =>
      Math.min(entryCount, (positions.get(chain) ?? 0) - first + 1);
    hide(laterChain, laterSequence, countThrough(through, earlierChain, earlierSequence));
    hide(earlierChain, earlierSequence, countThrough(seen, laterChain, laterSequence));
  }
  return not(
    anyOf(
      [...hidden].map(([chain, { listed, runs }]) => inChain(chain, anyOf([isIn(sql`sequence`, listed), ...runs]))),
    ),
  );
}
