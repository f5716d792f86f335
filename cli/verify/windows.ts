import { sameBytes } from '../../proto/bytes.ts';
import { appendLeaf, emptyTree, hasRoot, nextRunningHash, type Tree } from '../../proto/seal/merkle.ts';
import { findEvent, type OpenedSeal } from '../../proto/seal/seal.ts';
import type { Leaf } from './blocks.ts';
import { markOf } from './chain.ts';
import { between, type Extent, type Findings, type Mark } from './findings.ts';
import type { Lookahead } from './records.ts';

/** The leaves between two seals, added to what the earlier seal states. */
interface Window {
  tree: Tree;
  entryCount: number;
  /** False once a block's numbering leaves a hole or an overlap. */
  isInPlace: boolean;
  firstReceivedUs?: number;
  lastReceivedUs?: number;
  reportsMissingKey: boolean;
}

export interface Tail {
  readonly end: Mark;
  readonly unsealed?: Extent;
  /** Unknown after damage, until the next rotation. */
  readonly tree?: Tree;
}

/** Holds the leaves against the seals. Each window starts afresh from a seal, so damage stays within its own. */
export class WindowCheck {
  readonly #leaves: Lookahead<Leaf>;
  readonly #findings: Findings;
  readonly #onProgress: (entryCount: number) => void;
  #start: Mark = { entryCount: 0 };
  #tree = emptyTree;
  #knowsFrontier = true;
  /** The seals before the first stored entry. Only later seals can tell whether a vacuum accounts for them. */
  #absent: Mark = { entryCount: 0 };
  #firstStored?: number;

  constructor(leaves: Lookahead<Leaf>, findings: Findings, onProgress: (entryCount: number) => void) {
    this.#leaves = leaves;
    this.#findings = findings;
    this.#onProgress = onProgress;
  }

  async take(seal: OpenedSeal): Promise<void> {
    const { body } = seal;
    const end = markOf(seal);
    const { tree, entryCount, isInPlace } = await this.#read(end.entryCount);
    const stated = { size: Number(body.treeSize), frontier: tree.frontier, runningHash: body.runningHash };
    const isWhole = isInPlace && entryCount === end.entryCount && tree.size === stated.size;
    const matches =
      isWhole &&
      sameBytes(tree.runningHash, stated.runningHash) &&
      (!this.#knowsFrontier || hasRoot(tree, body.treeRoot));
    if (!matches) this.#fail(seal, entryCount - this.#start.entryCount);
    this.#knowsFrontier &&= matches;
    this.#tree = stated;
    this.#start = end;
    const rotation = findEvent(body, 'rotation');
    if (rotation) this.#resume({ ...stated, frontier: rotation.frontier }, seal);
  }

  /** Reads what no seal covers, and settles the absent entries against the vacuums. */
  async finish(vacuumed: Mark): Promise<Tail> {
    const tail = await this.#read(Infinity);
    const end = { entryCount: tail.entryCount, timeUs: tail.lastReceivedUs ?? this.#start.timeUs };
    const unsealed = between({ ...this.#start, timeUs: tail.firstReceivedUs }, end);
    if (!tail.isInPlace) this.#findings.fail('tail', 'the unsealed entries are not numbered one after another');
    if (tail.reportsMissingKey) this.#findings.fail('tail', missingKeyFault, unsealed);
    const lost = between(vacuumed, this.#absent);
    if (lost) this.#findings.fail('missing', missingFault, lost);
    const restored = between({ entryCount: (this.#firstStored ?? Infinity) - 1 }, { entryCount: vacuumed.entryCount });
    if (restored) this.#findings.fail('block', 'they were vacuumed, yet the store holds some of them', restored);
    return { end, unsealed, tree: this.#knowsFrontier ? tail.tree : undefined };
  }

  async #read(lastEntry: number): Promise<Window> {
    const { entryCount } = this.#start;
    const window: Window = { tree: this.#tree, entryCount, isInPlace: true, reportsMissingKey: false };
    while (this.#leaves.next && this.#leaves.next.firstSequence <= lastEntry) {
      const leaf = (await this.#leaves.take())!;
      this.#firstStored ??= leaf.firstSequence;
      window.isInPlace &&= leaf.firstSequence === window.entryCount + 1 && leaf.index === window.tree.size;
      window.tree = this.#knowsFrontier ? appendLeaf(window.tree, leaf.hash) : appendBlindly(window.tree, leaf.hash);
      window.entryCount += leaf.entryCount;
      window.firstReceivedUs ??= leaf.receivedUs;
      window.lastReceivedUs = leaf.receivedUs;
      window.reportsMissingKey ||= leaf.reportsMissingKey;
      for (const event of leaf.events) this.#findings.note(event);
      this.#onProgress(window.entryCount);
    }
    this.#onProgress(window.entryCount);
    return window;
  }

  #fail(seal: OpenedSeal, foundCount: number): void {
    const extent = between(this.#start, markOf(seal));
    if (!extent) this.#findings.fail('seal', `seal ${seal.body.number} adds no entries, yet its tree differs`);
    else if (foundCount > 0) this.#findings.fail('changed', 'they are not what was sealed', extent);
    else if (this.#firstStored === undefined) this.#absent = markOf(seal);
    else this.#findings.fail('missing', missingFault, extent);
  }

  #resume(tree: Tree, { body }: OpenedSeal): void {
    this.#knowsFrontier = hasRoot(tree, body.treeRoot);
    if (this.#knowsFrontier) this.#tree = tree;
    else this.#findings.fail('seal', `the frontier in seal ${body.number} does not give its root`);
  }
}

const missingFault = 'they are missing, and no vacuum accounts for them';
export const missingKeyFault =
  'the collector lacks the key that the last seal names: the tail was cut, or the key lost';

function appendBlindly({ size, runningHash }: Tree, leaf: Uint8Array): Tree {
  return { size: size + 1, frontier: [], runningHash: nextRunningHash(runningHash, leaf) };
}
