import { quote } from '../../../lib/base/error.ts';
import { parseCursor } from '../../../lib/formats/cursor.ts';
import { type Arguments, hasOption, optionValue, usageError } from '../../../lib/os/options.ts';
import type { Query } from '../../../lib/query/query.ts';
import { parseCount } from '../../../lib/selection/option-values.ts';
import type { Selection } from '../../../lib/selection/selection.ts';

const defaultLines = 10;
const pagerEndLines = 1000;
const arrivalOptions = ['follow', 'cursor', 'after-cursor', 'cursor-file', 'show-cursor'];

export function parseLines(text: string): number | 'all' | undefined {
  return text === 'all' ? text : parseCount(text);
}

/** The count that -n gives, if it gives one. */
export function readLines(parsed: Arguments): number | 'all' | undefined {
  const counts = parsed.options.flatMap(({ name, value = String(defaultLines) }) => {
    if (name !== 'lines') return [];
    const count = parseLines(value);
    if (count === undefined) throw usageError(`--lines takes a count or 'all', not ${quote(value)}`);
    return count;
  });
  return counts.at(-1);
}

/** All of the query but its filter. `savedCursor` comes from --cursor-file, and takes the place of any other start. */
export function planQuery(parsed: Arguments, selection: Selection, savedCursor?: string): Query {
  const { pattern, untilUs } = selection;
  const follow = hasOption(parsed, 'follow');
  if (follow && hasOption(parsed, 'reverse')) throw usageError('give --reverse or --follow, not both');
  const start = readStart(parsed, savedCursor);
  const count = countOf(parsed, follow);
  const reverse = hasOption(parsed, 'reverse') || (pattern !== undefined && count !== undefined && !follow);
  const sinceUs = savedCursor !== undefined && !reverse ? undefined : selection.sinceUs;
  const hasBeginning = start !== undefined || sinceUs !== undefined;
  const keep = hasBeginning || reverse ? 'head' : 'tail';
  const limit = count === undefined || (follow && hasBeginning) ? undefined : ({ keep, count } as const);
  const order = readOrder(parsed);
  const resumes = start !== undefined || hasOption(parsed, 'cursor-file');
  const endCursor = resumes && order === 'arrival' && !reverse && !follow;
  return { pattern, sinceUs, untilUs, order, reverse, start, limit, follow, endCursor };
}

function countOf(parsed: Arguments, follow: boolean): number | undefined {
  const lines = readLines(parsed) ?? (hasOption(parsed, 'pager-end') ? pagerEndLines : follow ? defaultLines : 'all');
  return lines === 'all' || hasOption(parsed, 'no-tail') ? undefined : lines;
}

function readStart(parsed: Arguments, savedCursor?: string): Query['start'] {
  if (['since', 'cursor', 'after-cursor'].filter((name) => hasOption(parsed, name)).length > 1) {
    throw usageError('give only one of --since, --cursor and --after-cursor');
  }
  const after = savedCursor ?? optionValue(parsed, 'after-cursor');
  const cursor = after ?? optionValue(parsed, 'cursor');
  if (cursor === undefined) return undefined;
  parseCursor(cursor);
  return { cursor, inclusive: after === undefined };
}

function readOrder(parsed: Arguments): Query['order'] {
  const implied = arrivalOptions.some((name) => hasOption(parsed, name)) ? 'arrival' : 'time';
  const order = optionValue(parsed, 'order') ?? implied;
  if (order === 'time' || order === 'arrival') return order;
  throw usageError(`--order takes time or arrival, not ${quote(order)}`);
}
