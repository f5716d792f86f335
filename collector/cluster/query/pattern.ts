import { type Bytes, bytesFromText } from '../../../lib/base/bytes.ts';
import { compilePattern } from '../../../lib/query/pattern/compile.ts';
import { parsePattern } from '../../../lib/query/pattern/parse.ts';
import { rangesOf } from '../../../lib/query/pattern/sets.ts';
import type { Anchor, Node, Repeat } from '../../../lib/query/pattern/tree.ts';
import type { Pattern } from '../../../lib/query/query.ts';
import { allOf, literal, type Sql, sql } from '../clickhouse/sql.ts';

/** RE2 expands counted repeats, and refuses a higher count than this or a much larger program. */
const maxTurns = 1000;
const maxSpelledSets = 4000;
const maxLiterals = 4;

const anchors: Partial<Record<Anchor, string>> = {
  start: '\\A',
  end: '\\z',
  'line-end': '(?m:$)',
  boundary: '\\b',
  'no-boundary': '\\B',
};

export interface PatternCondition {
  readonly condition: Sql;
  /** False if RE2 cannot express the pattern. The condition then admits more, and the collector tests those rows. */
  readonly isExact: boolean;
}

/** Patterns match bytes and RE2 matches UTF-8, so it is given each byte as the character of that number. */
export function patternCondition(pattern: Pattern): PatternCondition {
  const literals = compilePattern(pattern).literals.toSorted((left, right) => right.length - left.length);
  const { root } = parsePattern(bytesFromText(pattern.text), pattern.ignoreCase);
  const source = spelledSets(root) <= maxSpelledSets ? write(root, true, 1) : undefined;
  const condition = allOf([
    sql`has_message`,
    ...literals.slice(0, maxLiterals).map((text) => sql`position(lower(message), ${literal(text)}) > 0`),
    source === undefined
      ? undefined
      : sql`match(convertCharset(message, 'ISO-8859-1', 'UTF-8'), ${literal(`(?:${source})` as Bytes)})`,
  ]);
  return { condition, isExact: source !== undefined };
}

/** `isLast` says that nothing of the pattern follows the node. `turns` is the product of the counts around it. */
function write(node: Node, isLast: boolean, turns: number): string | undefined {
  switch (node.kind) {
    case 'set':
      return writeSet(rangesOf(node.set));
    case 'anchor':
      return node.anchor === 'last-newline' && isLast ? '[\\n]?\\z' : anchors[node.anchor];
    case 'keep':
      return '';
    case 'sequence':
      return joined(
        node.items.map((item, at) => write(item, isLast && at === node.items.length - 1, turns)),
        '',
      );
    case 'choice':
      return joined(
        node.items.map((item) => write(item, isLast, turns)),
        '|',
      );
    case 'capture':
      return write(node.body, isLast, turns);
    case 'repeat':
      return writeRepeat(node, turns);
    case 'atomic':
    case 'look':
    case 'reference':
      return undefined;
  }
}

/** Always a class, since ClickHouse looks for plain text in a pattern to skip rows by, and old versions misread it. */
function writeSet(ranges: readonly (readonly [number, number])[]): string {
  const code = (byte: number): string => `\\x${byte.toString(16).padStart(2, '0')}`;
  return `[${ranges.map(([first, last]) => `${code(first)}-${code(last)}`).join('') || '\\x{100}'}]`;
}

function writeRepeat(repeat: Repeat, turnsAround: number): string | undefined {
  const turns = turnsAround * turnsOf(repeat);
  const body = turns <= maxTurns ? write(repeat.body, false, turns) : undefined;
  return body === undefined ? undefined : `(?:${body}){${repeat.min},${repeat.max === Infinity ? '' : repeat.max}}`;
}

function joined(parts: readonly (string | undefined)[], separator: string): string | undefined {
  return parts.includes(undefined) ? undefined : `(?:${parts.join(separator)})`;
}

function turnsOf({ min, max }: Repeat): number {
  return Math.max(1, max === Infinity ? min : max);
}

function spelledSets(node: Node): number {
  if ('items' in node) return node.items.reduce((sum, item) => sum + spelledSets(item), 0);
  return 'body' in node ? spelledSets(node.body) * (node.kind === 'repeat' ? turnsOf(node) : 1) : 1;
}
