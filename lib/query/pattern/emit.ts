// Writes a tree as a JavaScript RegExp. Where the two engines would disagree, it bridges the gap or refuses.
import { rangesOf, withBothCases } from './sets.ts';
import { type Anchor, badPattern, type ByteSet, descendants, type Node, type Repeat } from './tree.ts';
import { type Tree, unsupported, widthOf } from './tree.ts';

/** The `i` flag would fold Latin-1 letters, so under it bytes over 0x7f move up by this, to caseless characters. */
export const highByteShift = 0xe000;

export interface Translation {
  readonly source: string;
  /** A back-reference ignores case, which takes the `i` flag and a subject with its high bytes shifted. */
  readonly foldsCase: boolean;
  /** The empty groups that stand for `\K`. */
  readonly keepGroups: readonly number[];
}

interface Writer {
  readonly tree: Tree;
  readonly foldsCase: boolean;
  readonly keepGroups: number[];
  /** The pattern's finished groups. `number` is the RegExp's, which has helper groups too. */
  readonly groups: Map<number, { number: number; emptyMeansUnset: boolean }>;
  groupCount: number;
}

/** What surrounds a node. */
interface Place {
  /** The groups that have certainly matched, with the same text in both engines. Writing a node adds to it. */
  readonly matched: Set<number>;
  readonly inLoop?: boolean;
  readonly inLook?: boolean;
  /** The first way to match is final here, so the order of trying matters. */
  readonly committed?: boolean;
}

const anchors: Readonly<Record<Anchor, string>> = {
  start: '^',
  end: '$',
  'last-newline': '(?=\\n?$)',
  'line-start': '(?:^|(?<=\\n)(?!$))',
  'line-end': '(?![^\\n])',
  boundary: '\\b',
  'no-boundary': '\\B',
};

export function translate(tree: Tree): Translation {
  const nodes = descendants(tree.root);
  const foldsCase = nodes.some((node) => node.kind === 'reference' && node.ignoreCase);
  if (foldsCase && nodes.some(mindsCase)) {
    throw unsupported('a back-reference that ignores case, in a pattern that elsewhere does not,');
  }
  const writer: Writer = { tree, foldsCase, keepGroups: [], groups: new Map(), groupCount: 0 };
  return { source: write(writer, tree.root, { matched: new Set() }), foldsCase, keepGroups: writer.keepGroups };
}

function mindsCase(node: Node): boolean {
  return node.kind === 'set' ? withBothCases(node.set) !== node.set : node.kind === 'reference' && !node.ignoreCase;
}

function write(writer: Writer, node: Node, place: Place): string {
  switch (node.kind) {
    case 'set':
      return writeSet(node.set, writer.foldsCase);
    case 'anchor':
      return anchors[node.anchor];
    case 'keep':
      if (place.inLook || place.inLoop) throw unsupported('\\K in a look-around or a repeated group');
      writer.keepGroups.push(++writer.groupCount);
      return '()';
    case 'reference':
      return writeReference(writer, node.group, place);
    case 'sequence':
      return node.items.map((item) => write(writer, item, place)).join('');
    case 'choice':
      return `(?:${node.items.map((item) => write(writer, item, node.items.length > 1 ? aside(place) : place)).join('|')})`;
    case 'capture':
      return writeCapture(writer, node.number, node.body, place);
    case 'atomic': {
      // A look-ahead never gives back what it matched.
      const number = ++writer.groupCount;
      return `(?:(?=(${write(writer, node.body, { ...place, committed: true })}))\\${number})`;
    }
    case 'look': {
      const inner = { ...(node.negated ? aside(place) : place), inLook: true, committed: true };
      const body = node.behind ? writeBehind(writer, node.body, inner) : write(writer, node.body, inner);
      return `(?${node.behind ? '<' : ''}${node.negated ? '!' : '='}${body})`;
    }
    case 'repeat':
      return writeRepeat(writer, node, place);
  }
}

/** For a part that a match may skip. */
function aside(place: Place): Place {
  return { ...place, matched: new Set(place.matched) };
}

function writeSet(set: ByteSet, shifted: boolean): string {
  const code = (byte: number): string =>
    `\\u${(shifted && byte > 0x7f ? byte + highByteShift : byte).toString(16).padStart(4, '0')}`;
  const span = (first: number, last: number): string => {
    if (shifted && first <= 0x7f && last > 0x7f) return span(first, 0x7f) + span(0x80, last);
    return first === last ? code(first) : `${code(first)}-${code(last)}`;
  };
  const ranges = rangesOf(set);
  const members = ranges.map(([first, last]) => span(first, last)).join('');
  return ranges.length === 1 && ranges[0]![0] === ranges[0]![1] ? members : `[${members}]`;
}

function writeCapture(writer: Writer, group: number, body: Node, place: Place): string {
  const number = ++writer.groupCount;
  const source = `(${write(writer, body, place)})`;
  // JavaScript forgets a loop's groups at each turn, and PCRE2 does not.
  writer.groups.set(group, { number, emptyMeansUnset: !place.inLoop && widthOf(body)[0] > 0 });
  place.matched.add(group);
  return source;
}

function writeReference({ tree, groups }: Writer, name: number | string, place: Place): string {
  const group = typeof name === 'number' ? name : (tree.groupNames.get(name) ?? 0);
  if (group < 1 || group > tree.groupCount) throw badPattern(`a back-reference names group ${name}, which it lacks`);
  const target = groups.get(group);
  if (!target) throw unsupported('a back-reference to a group that has not ended yet');
  if (place.matched.has(group)) return `(?:\\${target.number})`;
  if (!target.emptyMeansUnset) throw unsupported('a back-reference to an optional group that repeats or may be empty');
  // An unset group matches nothing in PCRE2 and the empty string in JavaScript. Only that can match at the very end.
  return `(?:(?=\\${target.number})(?![^]*$\\${target.number})\\${target.number})`;
}

/** JavaScript reads a look-behind from right to left. Stepping back and looking ahead keeps PCRE2's direction. */
function writeBehind(writer: Writer, body: Node, place: Place): string {
  const branches = body.kind === 'choice' ? body.items : [body];
  const sources = branches.map((branch) => {
    const [min, max] = widthOf(branch);
    if (min !== max) throw unsupported('a look-behind whose length is not fixed');
    return `(?=${write(writer, branch, branches.length > 1 ? aside(place) : place)})[^]{${min}}`;
  });
  return sources.join('|');
}

/** On a turn that matches nothing, PCRE2 leaves the loop, while JavaScript looks for a longer turn. */
function writeRepeat(writer: Writer, { min, max, lazy, body }: Repeat, place: Place): string {
  const mayIdle = max > 1 && max > min && widthOf(body)[0] === 0;
  if (mayIdle && place.committed) {
    throw unsupported('an atomic group, possessive repeat or look-around that repeats something that may be empty');
  }
  const inner = { ...(min === 0 || mayIdle ? aside(place) : place), inLoop: place.inLoop === true || max > 1 };
  const source = write(writer, body, inner);
  if (min === 0 && max === 1) return lazy ? `(?:|${source})` : `(?:${source}|)`;
  return `(?:${source}){${min},${max === Infinity ? '' : max}}${lazy ? '?' : ''}`;
}
