import { Buffer } from 'node:buffer';
import { createHash } from 'node:crypto';

/** An RFC 6962 tree, reduced to what appending needs: the roots of its perfect subtrees, largest first. */
export interface Tree {
  readonly size: number;
  readonly frontier: readonly Uint8Array[];
}

export const emptyTree: Tree = { size: 0, frontier: [] };

const leafPrefix = Buffer.of(0);
const nodePrefix = Buffer.of(1);

export function sha256(...parts: Uint8Array[]): Buffer {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part);
  return hash.digest();
}

export function leafHash(...parts: Uint8Array[]): Buffer {
  return sha256(leafPrefix, ...parts);
}

export function appendLeaf({ size, frontier }: Tree, hash: Uint8Array): Tree {
  const roots = [...frontier];
  let root = hash;
  for (let rest = size; rest % 2 === 1; rest = (rest - 1) / 2) root = sha256(nodePrefix, roots.pop()!, root);
  return { size: size + 1, frontier: [...roots, root] };
}

export function treeRoot({ frontier }: Tree): Uint8Array {
  return frontier.length === 0 ? sha256() : frontier.reduceRight((right, left) => sha256(nodePrefix, left, right));
}
