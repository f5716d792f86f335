import type { Bytes } from '../../base/bytes.ts';
import { type Frame, slotValue, type Template } from '../../formats/frame/frame.ts';
import { auditFilterOf, isAuditTemplate } from '../../query/audit.ts';
import { compilePattern } from '../../query/pattern/compile.ts';
import type { Filter, Pattern, Query } from '../../query/query.ts';
import type { Summary } from '../summary-reader.ts';

/** Whether a template's entries match: the same answer for all of them, or a test to run on each. */
export type Verdict = boolean | ((frame: Frame, index: number) => boolean);

export interface Selector {
  /** False only if the block has no entry that matches. */
  mayMatch(summary: Summary): boolean;
  judge(template: Template): Verdict;
}

/** Undefined if the query takes every entry. */
export function compileSelector({ filter, pattern }: Pick<Query, 'filter' | 'pattern'>): Selector | undefined {
  const parts = [...(filter ? [filterSelector(filter)] : []), ...(pattern ? [patternSelector(pattern)] : [])];
  return parts.length === 0 ? undefined : combine('all', parts);
}

/** Judges templates by a query's selector, and leaves out the audit entries that its filter does not name. */
export function compileJudge(filter: Filter | undefined, selector: Selector | undefined): Selector['judge'] {
  const auditFilter = auditFilterOf(filter);
  const auditSelector = auditFilter && selector && combine('all', [filterSelector(auditFilter), selector]);
  return (template) =>
    isAuditTemplate(template) ? (auditSelector?.judge(template) ?? false) : (selector?.judge(template) ?? true);
}

function filterSelector(filter: Filter): Selector {
  switch (filter.kind) {
    case 'all':
    case 'any':
      return combine(filter.kind, filter.filters.map(filterSelector));
    case 'match':
      return matchSelector(filter.name, new Set(filter.values));
  }
}

function matchSelector(name: string, values: ReadonlySet<Bytes>): Selector {
  const accepts = (value: Bytes): boolean => values.has(value);
  const acceptsSlot = (frame: Frame, number: number): boolean => values.has(slotValue(frame, number));
  return {
    mayMatch: (summary) => summary.mayHoldValue(name, values),
    judge: (template) => {
      const verdicts = valueVerdicts(template, name, accepts, acceptsSlot);
      return combineVerdicts('any', verdicts);
    },
  };
}

/** As in journalctl, a pattern sees only an entry's first MESSAGE. */
function patternSelector(pattern: Pattern): Selector {
  const compiled = compilePattern(pattern);
  const prefilter = compiled.prefilter();
  const accepts = (message: Bytes): boolean => compiled.test(message);
  const acceptsSlot = (frame: Frame, number: number): boolean => {
    if (prefilter && !prefilter(frame.view, frame.valueStart[number]!, frame.valueEnd[number]!)) return false;
    return accepts(slotValue(frame, number));
  };
  return {
    mayMatch: (summary) => compiled.literals.every((literal) => summary.mayHoldText(literal)),
    judge: (template) => valueVerdicts(template, 'MESSAGE', accepts, acceptsSlot)[0] ?? false,
  };
}

/** One verdict for each field of that name. */
function valueVerdicts(
  template: Template,
  name: string,
  accepts: (value: Bytes) => boolean,
  acceptsSlot: (frame: Frame, valueNumber: number) => boolean,
): Verdict[] {
  const verdicts: Verdict[] = [];
  let slotCount = 0;
  for (const field of template) {
    const slot = slotCount;
    if (field.value === undefined) slotCount++;
    if (field.name !== name) continue;
    if (field.value !== undefined) verdicts.push(accepts(field.value));
    else verdicts.push((frame, index) => acceptsSlot(frame, frame.firstValue[index]! + slot));
  }
  return verdicts;
}

function combine(kind: 'all' | 'any', parts: readonly Selector[]): Selector {
  return {
    mayMatch: (summary) => parts[kind === 'all' ? 'every' : 'some']((part) => part.mayMatch(summary)),
    judge: (template) => {
      const verdicts: Verdict[] = [];
      for (const part of parts) if (verdicts[verdicts.push(part.judge(template)) - 1] === (kind === 'any')) break;
      return combineVerdicts(kind, verdicts);
    },
  };
}

function combineVerdicts(kind: 'all' | 'any', verdicts: readonly Verdict[]): Verdict {
  const decisive = kind === 'any';
  if (verdicts.includes(decisive)) return decisive;
  const tests = verdicts.filter((verdict) => typeof verdict === 'function');
  if (tests.length <= 1) return tests[0] ?? !decisive;
  return (frame, index) => tests[kind === 'all' ? 'every' : 'some']((test) => test(frame, index));
}
