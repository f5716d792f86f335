import { createHash } from 'node:crypto';
import test from 'ava';
import { appendLeaf, emptyTree, hasRoot, leafHash, treeRoot } from '../../../lib/seal/merkle.ts';

const hash = (...parts: Buffer[]) => createHash('sha256').update(Buffer.concat(parts)).digest();

/** MTH, as section 2.1 of RFC 6962 defines it. */
function treeHash(inputs: Buffer[]) {
  if (inputs.length === 0) return hash();
  if (inputs.length === 1) return hash(Buffer.of(0), inputs[0]);
  let split = 1;
  while (split * 2 < inputs.length) split *= 2;
  return hash(Buffer.of(1), treeHash(inputs.slice(0, split)), treeHash(inputs.slice(split)));
}

const inputs = Array.from({ length: 300 }, (_, index) => Buffer.alloc(index % 7, index));
const treeOf = (size: number) =>
  inputs
    .slice(0, size)
    .map((input) => leafHash(input))
    .reduce(appendLeaf, emptyTree);

test("the tree agrees with RFC 6962's definition at every size up to 300", (t) => {
  for (
    let size = 0, tree = emptyTree;
    size <= inputs.length;
    tree = appendLeaf(tree, leafHash(inputs[size++] ?? inputs[0]))
  ) {
    const root = treeHash(inputs.slice(0, size));
    t.true(root.equals(treeRoot(tree)) && hasRoot(tree, root), `${size} leaves`);
  }
});

test('a stated frontier must have the shape of its size, not just the right root', (t) => {
  const tree = treeOf(6);
  const root = treeRoot(tree);
  const joined = Buffer.concat(tree.frontier);
  t.false(hasRoot({ ...tree, frontier: [root] }, root));
  t.false(hasRoot({ ...tree, frontier: [joined.subarray(0, 31), joined.subarray(31)] }, root));
});
