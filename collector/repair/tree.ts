import { sameBytes } from '../../lib/base/bytes.ts';
import { appendLeaf, emptyTree, frontierLength, type Tree } from '../../lib/seal/merkle.ts';
import { findEvent, type OpenedSeal } from '../../lib/seal/seal.ts';
import { decodeBlock, frameLeafHash } from '../../lib/store/block.ts';
import { decodeIfSound, numberedKey, treeKey } from '../../lib/store/records.ts';
import { treeChange } from '../../lib/store/state.ts';
import { type BlockHead, firstBlockAfter, lastSequenceOf } from '../../lib/store/stored-frame.ts';
import { TreeStateSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { Draft } from './draft.ts';
import type { SealFacts } from './seals.ts';

/**
 * The tree record says where the journal goes on. The numbers of lost entries are not used again, so that the loss
 * stays in view and cursors keep their meaning.
 */
export async function mendTree(
  draft: Draft,
  { last, lastRotation }: SealFacts,
  heads: readonly BlockHead[],
): Promise<void> {
  await draft.flush();
  const record = await draft.database.get(treeKey);
  const storedCount = Number(decodeIfSound(TreeStateSchema, record)?.entryCount ?? -1);
  const entryCount = Math.max(Number(last.body.entryCount), heads.length > 0 ? lastSequenceOf(heads.at(-1)!) : 0);
  if (storedCount > entryCount) return;

  let tree = lastRotation ? treeAt(lastRotation) : emptyTree;
  let isTrue = true;
  const passSeal = (): void => {
    if (tree.size === Number(last.body.treeSize) && sameBytes(tree.runningHash, last.body.runningHash)) return;
    tree = treeAt(last);
    isTrue = false;
  };
  let isPastSeal = false;
  for (const head of heads.slice(firstBlockAfter(heads, Number(lastRotation?.body.entryCount ?? 0)))) {
    const content = await decodeBlock((await draft.database.get(numberedKey('block', lastSequenceOf(head))))!);
    for (const [at, received] of content.frames.entries()) {
      const index = content.firstLeaf + at;
      if (!isPastSeal && index >= last.body.treeSize) passSeal();
      isPastSeal ||= index >= last.body.treeSize;
      isTrue &&= index === tree.size;
      tree = appendLeaf(index === tree.size ? tree : standIn(index, tree.runningHash), frameLeafHash(received));
    }
  }
  if (!isPastSeal) passSeal();
  const change = treeChange(tree, entryCount);
  if ((isTrue || storedCount < entryCount) && !record?.equals(change.value!)) await draft.add(change);
}

function treeAt({ body }: OpenedSeal): Tree {
  const tree = standIn(Number(body.treeSize), body.runningHash);
  return { ...tree, frontier: findEvent(body, 'rotation')?.frontier ?? tree.frontier };
}

/**
 * With frames lost, the true frontier is beyond anyone's reach, the verifier's too. It goes on by the running hash,
 * and takes up the frontier of the next rotation.
 */
function standIn(size: number, runningHash: Uint8Array): Tree {
  return { size, runningHash, frontier: Array.from({ length: frontierLength(size) }, () => Buffer.alloc(32)) };
}
