import { sameBytes } from '../base/bytes.ts';
import { appendLeaf, emptyTree, hasRoot, nextRunningHash, type Tree } from '../seal/merkle.ts';
import { findEvent, type OpenedSeal } from '../seal/seal.ts';
import type { Leaf } from './blocks.ts';
import { markOf } from './chain.ts';
import { between, type Extent, type Findings, type Mark, maxListedFailures } from './findings.ts';
import type { Lookahead } from './records.ts';

/** The leaves between two seals, added to what the earlier seal states. */
interface Window {
  tree: Tree;
  /** Where the next leaf is expected. */
  entryCount: number;
  leafCount: number;
  /** What the blocks' numbering leaves out, and the runs of entries between. */
  readonly holes: Extent[];
  readonly survivors: Extent[];
  /** False once a block's numbering overlaps, or leaves a hole that no run of frames could fill. */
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

/** Compares the leaves with the seals. Each window starts again from a seal, so damage affects only that window. */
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
    const window = await this.#read(end.entryCount);
    const { tree } = window;
    const stated = { size: Number(body.treeSize), frontier: tree.frontier, runningHash: body.runningHash };
    advance(window, end.entryCount, stated.size, end.timeUs);
    // Rules 7 and 8: the blocks follow one another, and reach exactly the seal's sizes, running hash and root.
    const matches =
      window.isInPlace &&
      window.holes.length === 0 &&
      sameBytes(tree.runningHash, stated.runningHash) &&
      (!this.#knowsFrontier || hasRoot(tree, body.treeRoot));
    if (!matches) this.#fail(seal, window);
    this.#knowsFrontier &&= matches;
    this.#tree = stated;
    this.#start = end;
    const rotation = findEvent(body, 'rotation');
    if (rotation) this.#resume({ ...stated, frontier: rotation.frontier }, seal);
  }

  /** Reads the unsealed tail, and checks that vacuums account for the entries missing at the start. */
  async finish(vacuumed: Mark): Promise<Tail> {
    const tail = await this.#read(Infinity);
    const end = { entryCount: tail.entryCount, timeUs: tail.lastReceivedUs };
    const unsealed = between({ ...this.#start, timeUs: tail.firstReceivedUs }, end);
    // Rules 7 and 8: the unsealed tail is numbered without a hole too.
    if (!tail.isInPlace) this.#findings.fail('tail', 'the unsealed entries are not numbered one after another');
    else for (const hole of tail.holes) this.#findings.fail('missing', missingFault, hole);
    if (tail.reportsMissingKey) this.#findings.fail('tail', missingKeyFault, unsealed);
    // Rule 7: the blocks begin just after the last vacuum, neither later nor earlier.
    const lost = between(vacuumed, this.#absent);
    if (lost) this.#findings.fail('missing', missingFault, lost);
    const restored = between({ entryCount: (this.#firstStored ?? Infinity) - 1 }, { entryCount: vacuumed.entryCount });
    if (restored) this.#findings.fail('block', 'they were vacuumed, yet the store holds some of them', restored);
    return { end, unsealed, tree: this.#knowsFrontier && tail.holes.length === 0 ? tail.tree : undefined };
  }

  async #read(lastEntry: number): Promise<Window> {
    const window: Window = {
      tree: this.#tree,
      entryCount: this.#start.entryCount,
      leafCount: this.#tree.size,
      holes: [],
      survivors: [],
      isInPlace: true,
      lastReceivedUs: this.#start.timeUs,
      reportsMissingKey: false,
    };
    while (this.#leaves.next && this.#leaves.next.firstSequence <= lastEntry) {
      const leaf = (await this.#leaves.take())!;
      this.#firstStored ??= leaf.firstSequence;
      advance(window, leaf.firstSequence - 1, leaf.index, leaf.receivedUs);
      window.tree = this.#knowsFrontier
        ? appendLeaf(window.tree, leaf.hash)
        : appendToRunningHash(window.tree, leaf.hash);
      addSurvivor(window, leaf);
      window.firstReceivedUs ??= leaf.receivedUs;
      window.lastReceivedUs = leaf.receivedUs;
      window.reportsMissingKey ||= leaf.reportsMissingKey;
      for (const event of leaf.events) this.#findings.note(event);
      this.#onProgress(window.entryCount);
    }
    this.#onProgress(window.entryCount);
    return window;
  }

  #fail(seal: OpenedSeal, { holes, survivors, isInPlace }: Window): void {
    const extent = between(this.#start, markOf(seal));
    if (!extent) return this.#findings.fail('seal', `seal ${seal.body.number} adds no entries, yet its tree differs`);
    if (survivors.length > 0 && (!isInPlace || holes.length === 0)) {
      return this.#findings.fail('changed', 'they are not what was sealed', extent);
    }
    for (const hole of survivors.length > 0 ? holes : [extent]) {
      const isAtStart = hole.lastEntry < (this.#firstStored ?? Infinity);
      if (isAtStart) this.#absent = { entryCount: hole.lastEntry, timeUs: hole.untilUs };
      else this.#findings.fail('missing', missingFault, hole);
    }
    // A seal holds one hash for all of its frames, so without some of them the others could say anything.
    for (const run of survivors) this.#findings.fail('unproven', unprovenFault, run);
  }

  #resume(tree: Tree, { body }: OpenedSeal): void {
    // Rule 5: a Rotation's frontier has the right shape, and gives the seal's root.
    this.#knowsFrontier = hasRoot(tree, body.treeRoot);
    if (this.#knowsFrontier) this.#tree = tree;
    else this.#findings.fail('seal', `the frontier in seal ${body.number} does not give its root`);
  }
}

const unprovenFault = 'they are unproven, because other entries under their seal are missing';
export const missingFault = 'they are missing, and no vacuum accounts for them';
export const missingKeyFault =
  'the collector lacks the key that the last seal names: the tail was cut, or the key lost';

/** Moves on to where a block or a seal says that the journal stands. */
function advance(window: Window, entryCount: number, leafCount: number, timeUs: number | undefined): void {
  const hole = between({ entryCount: window.entryCount, timeUs: window.lastReceivedUs }, { entryCount, timeUs });
  const lostLeaves = leafCount - window.leafCount;
  const lostEntries = entryCount - window.entryCount;
  window.isInPlace &&= hole ? lostLeaves > 0 && lostLeaves <= lostEntries : lostLeaves === 0 && lostEntries === 0;
  if (hole && window.holes.length < maxListedFailures) window.holes.push(hole);
  window.entryCount = entryCount;
  window.leafCount = leafCount;
}

function addSurvivor(window: Window, { firstSequence, entryCount, receivedUs }: Leaf): void {
  const { survivors } = window;
  const joins = survivors.at(-1)?.lastEntry === firstSequence - 1 || survivors.length >= maxListedFailures;
  const run = joins ? survivors.pop()! : { firstEntry: firstSequence, sinceUs: receivedUs };
  window.entryCount += entryCount;
  window.leafCount++;
  survivors.push({ ...run, lastEntry: window.entryCount, untilUs: receivedUs });
}

function appendToRunningHash({ size, runningHash }: Tree, leaf: Uint8Array): Tree {
  return { size: size + 1, frontier: [], runningHash: nextRunningHash(runningHash, leaf) };
}
