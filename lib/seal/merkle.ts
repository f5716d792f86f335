import { Buffer } from 'node:buffer';
import { createHash, hash as hashAtOnce } from 'node:crypto';

/** An RFC 6962 tree, reduced to what appending needs: the roots of its perfect subtrees, largest first. */
export interface Tree {
  readonly size: number;
  readonly frontier: readonly Uint8Array[];
  /** Not part of RFC 6962. A verifier resumes from it after damage, which it cannot do from a root. */
  readonly runningHash: Uint8Array;
}

export const emptyTree: Tree = { size: 0, frontier: [], runningHash: Buffer.alloc(32) };

const leafPrefix = Buffer.of(0);
const nodePrefix = Buffer.of(1);
const runningPrefix = Buffer.of(2);

/** Joining this much costs less than making a Hash object and collecting it. */
const maxJoinedBytes = 4000;

export function sha256(...parts: Uint8Array[]): Buffer {
  const bytes = parts.reduce((sum, { length }) => sum + length, 0);
  if (bytes <= maxJoinedBytes) return hashAtOnce('sha256', Buffer.concat(parts, bytes), 'buffer');
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part);
  return hash.digest();
}

export function leafHash(...parts: Uint8Array[]): Buffer {
  return sha256(leafPrefix, ...parts);
}

export function nextRunningHash(runningHash: Uint8Array, leaf: Uint8Array): Buffer {
  return sha256(runningPrefix, runningHash, leaf);
}

export function appendLeaf({ size, frontier, runningHash }: Tree, hash: Uint8Array): Tree {
  const roots = [...frontier];
  let root = hash;
  for (let rest = size; rest % 2 === 1; rest = (rest - 1) / 2) root = sha256(nodePrefix, roots.pop()!, root);
  return { size: size + 1, frontier: [...roots, root], runningHash: nextRunningHash(runningHash, hash) };
}

export function treeRoot({ frontier }: Tree): Uint8Array {
  return frontier.length === 0 ? sha256() : frontier.reduceRight((right, left) => sha256(nodePrefix, left, right));
}

/** A tree has one perfect subtree for each set bit of its size. */
export function frontierLength(size: number): number {
  return size.toString(2).replaceAll('0', '').length;
}

/** Whether a tree that was only stated, not built, has the shape that its size calls for and the given root. */
export function hasRoot(tree: Tree, root: Uint8Array): boolean {
  const isWellShaped =
    tree.frontier.length === frontierLength(tree.size) && tree.frontier.every(({ length }) => length === 32);
  return isWellShaped && Buffer.compare(treeRoot(tree), root) === 0;
}
