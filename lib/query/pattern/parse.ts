import type { Bytes } from '../../base/bytes.ts';
import { readClass, readEscape } from './classes.ts';
import { Scanner } from './scanner.ts';
import { allBytes, byteRange, bytesMatching, notNewline, withBothCases } from './sets.ts';
import { type Anchor, badPattern, type Node, type Tree, unsupported } from './tree.ts';

/** Both as in PCRE2. */
const maxGroupDepth = 250;
const maxRepeatCount = 65_535;

interface Parser {
  readonly scanner: Scanner;
  readonly groupNames: Map<string, number>;
  groupCount: number;
  depth: number;
  /** The letters of the flags in force; `X` stands for `xx`. */
  flags: string;
}

const quantifier = /[*+?]|\{(\d+)(,(\d*))?\}/y;
const comment = /\(\?#[^)]*\)/y;
const commentOrSpace = /\(\?#[^)]*\)|[ \t-\r\x85]|#[^\n]*/y;

const refusals: readonly (readonly [RegExp, string])[] = [
  [/\(\?(?:R|[+-]?\d|&|P>)|\\g[<']/y, 'recursion or a subroutine call, such as (?R) or (?1),'],
  [/\(\?\(/y, 'a conditional group, (?(...)...),'],
  [/\(\?\|/y, 'a branch reset group, (?|...),'],
  [/\(\?C/y, 'a callout, (?C...),'],
  [/\(\?<?\*/y, 'a non-atomic assertion, (?*...),'],
  [/\(\*[A-Za-z:]/y, 'a verb or setting, such as (*SKIP) or (*UTF),'],
  [/\(\?[a-zU^]*J/y, 'the flag for duplicate names, (?J),'],
  [/\\X/y, 'a grapheme cluster, \\X,'],
  [/\\N\{(?!\d+(,\d*)?\})/y, 'a named character, \\N{...},'],
];

const anchor = (name: Anchor): Node => ({ kind: 'anchor', anchor: name });
const oneOf = (members: RegExp): Node => ({ kind: 'set', set: bytesMatching(members) });
const sequence = (...items: Node[]): Node => ({ kind: 'sequence', items });
const wordLook = (behind: boolean): Node => ({ kind: 'look', behind, negated: false, body: oneOf(/\w/) });

const letterEscapes: Readonly<Record<string, () => Node>> = {
  A: () => anchor('start'),
  G: () => anchor('start'),
  z: () => anchor('end'),
  Z: () => anchor('last-newline'),
  b: () => anchor('boundary'),
  B: () => anchor('no-boundary'),
  K: () => ({ kind: 'keep' }),
  C: () => ({ kind: 'set', set: allBytes }),
  N: () => ({ kind: 'set', set: notNewline }),
  R: () => ({
    kind: 'atomic',
    body: { kind: 'choice', items: [sequence(oneOf(/\r/), oneOf(/\n/)), oneOf(/[\n-\r\x85]/)] },
  }),
};

/** Reads the syntax of PCRE2 10.42. */
export function parsePattern(text: Bytes, ignoreCase: boolean): Tree {
  const scanner = new Scanner(text);
  const parser: Parser = { scanner, groupNames: new Map(), groupCount: 0, depth: 0, flags: ignoreCase ? 'i' : '' };
  const root = readChoice(parser);
  if (!scanner.atEnd) throw badPattern('a ) has no (; write \\) to find a parenthesis');
  return { root, groupCount: parser.groupCount, groupNames: parser.groupNames };
}

function readChoice(parser: Parser): Node {
  const items = [readSequence(parser)];
  while (parser.scanner.take(/\|/y)) items.push(readSequence(parser));
  return { kind: 'choice', items };
}

function readSequence(parser: Parser): Node {
  const { scanner } = parser;
  const items: Node[] = [];
  for (skipIgnored(parser); !scanner.atEnd && (scanner.quoting || !scanner.peek(/[|)]/y)); skipIgnored(parser)) {
    const item = scanner.quoting ? literal(parser, scanner.takeByte()) : readItem(parser);
    // A quantifier after one of these is read as the next item, and refused there.
    if (item?.kind === 'anchor' || item?.kind === 'keep') items.push(item);
    else if (item?.kind === 'sequence') items.push(item.items[0]!, readQuantifier(parser, item.items[1]!));
    else if (item) items.push(readQuantifier(parser, item));
  }
  return { kind: 'sequence', items };
}

function skipIgnored({ scanner, flags }: Parser): void {
  scanner.skip(flags.includes('x') ? commentOrSpace : comment);
}

function readQuantifier(parser: Parser, body: Node): Node {
  const { scanner } = parser;
  skipIgnored(parser);
  const found = !scanner.quoting && scanner.take(quantifier);
  if (!found) return body;
  const [sign, least, comma, most] = found;
  const min = least ? Number(least) : Number(sign === '+');
  const max = most ? Number(most) : least && !comma ? min : sign === '?' ? 1 : Infinity;
  if (Math.max(min, Number(most ?? 0)) > maxRepeatCount) throw badPattern(`a count in {} is over ${maxRepeatCount}`);
  if (min > max) throw badPattern(`the counts in ${sign} are out of order`);
  skipIgnored(parser);
  const mode = !scanner.quoting && scanner.take(/[?+]/y)?.[0];
  if (mode === '+') return { kind: 'atomic', body: { kind: 'repeat', min, max, lazy: false, body } };
  return { kind: 'repeat', min, max, lazy: (mode === '?') !== parser.flags.includes('U'), body };
}

function literal({ flags }: Parser, byte: number): Node {
  return { kind: 'set', set: flags.includes('i') ? withBothCases(byteRange(byte)) : byteRange(byte) };
}

/** Gives nothing for `(?i)` and its like, and a sequence of two for `[[:<:]]` and `[[:>:]]`. */
function readItem(parser: Parser): Node | undefined {
  const { scanner, flags } = parser;
  const refusal = refusals.find(([start]) => scanner.peek(start));
  if (refusal) throw unsupported(refusal[1]);
  const stray = scanner.peek(quantifier)?.[0];
  if (stray) throw badPattern(`${stray} has nothing to repeat; write .* for any text, or \\${stray[0]} to find it`);
  const reference = readReference(parser);
  if (reference !== undefined) return { kind: 'reference', group: reference, ignoreCase: flags.includes('i') };
  if (scanner.take(/\(/y)) return readGroup(parser);
  if (scanner.take(/\^/y)) return anchor(flags.includes('m') ? 'line-start' : 'start');
  if (scanner.take(/\$/y)) return anchor(flags.includes('m') ? 'line-end' : 'last-newline');
  if (scanner.take(/\./y)) return { kind: 'set', set: flags.includes('s') ? allBytes : notNewline };
  const wordEdge = scanner.take(/\[\[:([<>]):\]\]/y);
  if (wordEdge) return sequence(anchor('boundary'), wordLook(wordEdge[1] === '>'));
  if (scanner.peek(/\[/y)) return { kind: 'set', set: readClass(scanner, flags.includes('i'), flags.includes('X')) };
  const special = scanner.take(/\\([AGzZbBKCNR])/y);
  if (special) return letterEscapes[special[1]!]!();
  const member = scanner.take(/\\/y) ? readEscape(scanner) : scanner.takeByte();
  return typeof member === 'number' ? literal(parser, member) : { kind: 'set', set: member };
}

function readReference({ scanner, groupCount }: Parser): number | string | undefined {
  const plain = scanner.peek(/\\([1-9]\d*)/y)?.[1];
  // \12 is an octal byte unless twelve groups have begun.
  if (plain && Number(plain) > Math.max(9, groupCount) && plain < '8') return undefined;
  const found = scanner.take(
    /\\([1-9]\d*)|\\g([+-]?\d+)|\\g\{([+-]\d+|\w+)\}|\\k(?:<(\w+)>|'(\w+)'|\{(\w+)\})|\(\?P=(\w+)\)/y,
  );
  const group = found?.slice(1).find(Boolean);
  if (group === undefined || found![0].startsWith('\\k') || found![7] || !/^[+-]?\d+$/.test(group)) return group;
  if (Number(group) === 0) return 0;
  return Number(group) + (group.startsWith('-') ? groupCount + 1 : group.startsWith('+') ? groupCount : 0);
}

/** After the `(`. */
function readGroup(parser: Parser): Node | undefined {
  const { scanner } = parser;
  const named = scanner.take(/\?(?:P?<(\w+)>|'(\w+)')/y);
  if (named) return readCapture(parser, named[1] ?? named[2]);
  if (!scanner.take(/\?/y)) return parser.flags.includes('n') ? readBody(parser) : readCapture(parser);
  if (scanner.take(/>/y)) return { kind: 'atomic', body: readBody(parser) };
  const look = scanner.take(/(<?)([=!])/y);
  if (look) return { kind: 'look', behind: look[1] === '<', negated: look[2] === '!', body: readBody(parser) };
  const change = scanner.take(/(?:(\^)([imnsxU]*)|([imnsxU]*)(?:-([imnsxUJ]*))?)([:)])/y);
  if (!change) throw badPattern('(? is followed by no known flag or kind of group');
  const flags = changeFlags(parser.flags, change[2] ?? change[3]!, change[1] ? 'imnsx' : (change[4] ?? ''), change[1]);
  if (change[5] === ':') return readBody(parser, flags);
  parser.flags = flags;
  return undefined;
}

function changeFlags(flags: string, on: string, off: string, offFirst?: string): string {
  const without = (all: string, letters: string): string =>
    [...all].filter((flag) => !letters.includes(flag === 'X' ? 'x' : flag)).join('');
  const added = on.includes('xx') ? `${on}X` : on;
  return offFirst ? without(flags, off) + added : without(without(flags, on) + added, off);
}

function readCapture(parser: Parser, name?: string): Node {
  const number = ++parser.groupCount;
  if (name !== undefined) {
    if (!/^\D.{0,31}$/.test(name)) throw badPattern('a group name starts with a digit or is over 32 characters long');
    if (parser.groupNames.has(name)) throw badPattern(`two groups are named ${name}`);
    parser.groupNames.set(name, number);
  }
  return { kind: 'capture', number, body: readBody(parser) };
}

function readBody(parser: Parser, flags = parser.flags): Node {
  const outerFlags = parser.flags;
  if (++parser.depth > maxGroupDepth) throw badPattern(`groups are nested more than ${maxGroupDepth} deep`);
  parser.flags = flags;
  const body = readChoice(parser);
  if (!parser.scanner.take(/\)/y)) throw badPattern('a ( has no ); write \\( to find a parenthesis');
  parser.flags = outerFlags;
  parser.depth--;
  return body;
}
