import type { Bytes } from '../../base/bytes.ts';
import { byteRange, rangesOf, withBothCases } from './sets.ts';
import type { Node } from './tree.ts';

/** Marks where the text of a match is not known. No byte equals it. */
const gap = '\u0100';

/** More turns of a repeat than this add no trigram. */
const maxSpelledTurns = 3;
/** Keeps nested repeats from multiplying. */
const maxRepeatedLength = 64;

/** Strings that every match contains, in ASCII lower case. */
export function requiredLiterals(root: Node): Bytes[] {
  return [...new Set(outline(root).split(gap))].filter((literal) => literal !== '') as Bytes[];
}

/** The text that the node consumes, with a gap for each part that varies. */
function outline(node: Node): string {
  switch (node.kind) {
    case 'set': {
      const byte = rangesOf(withBothCases(node.set)).at(-1)?.[1];
      const single = byte !== undefined && withBothCases(node.set) === withBothCases(byteRange(byte));
      return single ? String.fromCharCode(byte) : gap;
    }
    case 'sequence':
      return node.items.map(outline).join('');
    case 'choice':
      return node.items.map(outline).reduce(commonEnds);
    case 'capture':
    case 'atomic':
      return outline(node.body);
    case 'repeat': {
      if (node.min === 0) return gap;
      const body = outline(node.body);
      const turns = body.length > maxRepeatedLength ? 1 : Math.min(node.min, maxSpelledTurns);
      if (turns === node.max) return body.repeat(turns);
      // The first turns and the last may be the same ones, which is sound: each literal is checked by itself.
      return body.repeat(turns) + gap + (body.length > maxRepeatedLength ? '' : body);
    }
    case 'reference':
      return gap;
    case 'anchor':
    case 'keep':
    case 'look':
      return '';
  }
}

function commonEnds(left: string, right: string): string {
  if (left === right) return left;
  const most = Math.min(left.length, right.length);
  let head = 0;
  let tail = 0;
  while (head < most && left[head] === right[head]) head++;
  while (tail < most - head && left.at(-1 - tail) === right.at(-1 - tail)) tail++;
  return left.slice(0, head) + gap + left.slice(left.length - tail);
}
