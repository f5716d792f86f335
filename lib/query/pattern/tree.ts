import { WaxlogError } from '../../base/error.ts';

/** Bit n is set if byte n is in the set. */
export type ByteSet = bigint;

export type Anchor = 'start' | 'end' | 'last-newline' | 'line-start' | 'line-end' | 'boundary' | 'no-boundary';

/** A parsed pattern. Flags are already applied: a caseless `a` is the set of `a` and `A`. */
export type Node =
  | { readonly kind: 'set'; readonly set: ByteSet }
  | { readonly kind: 'anchor'; readonly anchor: Anchor }
  | { readonly kind: 'keep' }
  | { readonly kind: 'reference'; readonly group: number | string; readonly ignoreCase: boolean }
  | { readonly kind: 'sequence' | 'choice'; readonly items: readonly Node[] }
  | { readonly kind: 'capture'; readonly number: number; readonly body: Node }
  | { readonly kind: 'atomic'; readonly body: Node }
  | { readonly kind: 'look'; readonly behind: boolean; readonly negated: boolean; readonly body: Node }
  | Repeat;

export interface Repeat {
  readonly kind: 'repeat';
  readonly min: number;
  readonly max: number;
  readonly lazy: boolean;
  readonly body: Node;
}

export interface Tree {
  readonly root: Node;
  readonly groupCount: number;
  readonly groupNames: ReadonlyMap<string, number>;
}

export function badPattern(reason: string): WaxlogError {
  return new WaxlogError('invalid', reason);
}

export function unsupported(construct: string): WaxlogError {
  return badPattern(`${construct} is not supported; docs/reference/patterns.md lists what is`);
}

/** The node and all below it. */
export function descendants(node: Node): Node[] {
  if ('items' in node) return [node, ...node.items.flatMap(descendants)];
  return 'body' in node ? [node, ...descendants(node.body)] : [node];
}

/** The fewest and the most bytes that the node consumes. */
export function widthOf(node: Node): [min: number, max: number] {
  switch (node.kind) {
    case 'set':
      return [1, 1];
    case 'reference':
      return [0, Infinity];
    case 'sequence':
      return node.items.map(widthOf).reduce((sum, width) => [sum[0] + width[0], sum[1] + width[1]], [0, 0]);
    case 'choice':
      return node.items.map(widthOf).reduce((all, width) => [Math.min(all[0], width[0]), Math.max(all[1], width[1])]);
    case 'capture':
    case 'atomic':
      return widthOf(node.body);
    case 'repeat': {
      const [min, max] = widthOf(node.body);
      return [min * node.min, max && node.max && max * node.max];
    }
    case 'anchor':
    case 'keep':
    case 'look':
      return [0, 0];
  }
}
