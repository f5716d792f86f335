import { messageOf } from '../../base/error.ts';
import type { Frame } from '../../formats/frame/frame.ts';
import type { Query } from '../../query/query.ts';
import { admitsOnlyErrors } from '../error-copies.ts';
import { lastSequenceOf, type StoredFrame } from '../stored-frame.ts';
import type { Hit } from './hits.ts';
import { compileJudge, compileSelector, type Selector, type Verdict } from './selector.ts';
import type { BlockRange, BlockSource } from './source.ts';
import { withinPatternTime } from './time-limit.ts';

export const maxBlocksAhead = 3;

/** Finds a query's entries in one block at a time. */
export class Scanner {
  /** What could not be read. The caller takes these away. */
  readonly warnings: string[] = [];
  readonly #source: BlockSource;
  readonly #selector?: Selector;
  readonly #judge: Selector['judge'];
  readonly #hasPattern: boolean;
  readonly #wantsOnlyErrors: boolean;
  readonly #sinceUs: number;
  readonly #untilUs: number;
  readonly #ahead = new Map<BlockRange, Promise<readonly StoredFrame[]>>();
  readonly #passed = new Set<BlockRange>();
  readonly #unreadable = new Set<BlockRange>();
  readonly #vacuumed = new Set<BlockRange>();
  /** Blocks that a listing came to and found vacuumed: the latest run of them, and those before. */
  readonly #missing: BlockRange[] = [];
  #missed: BlockRange[] = [];

  constructor(source: BlockSource, query: Query) {
    this.#source = source;
    this.#selector = compileSelector(query);
    this.#judge = compileJudge(query.filter, this.#selector);
    this.#hasPattern = query.pattern !== undefined;
    this.#wantsOnlyErrors = query.filter !== undefined && admitsOnlyErrors(query.filter);
    this.#sinceUs = query.sinceUs ?? 0;
    this.#untilUs = query.untilUs ?? Infinity;
  }

  isInTime(block: BlockRange): boolean {
    return block.maxRealtimeUs >= this.#sinceUs && block.minRealtimeUs <= this.#untilUs;
  }

  /** Starts on a block that will be scanned, so that reading and decompressing overlap with other work. */
  readAhead(block: BlockRange): void {
    if (this.#ahead.size >= maxBlocksAhead || this.#ahead.has(block)) return;
    const reading = this.#read(block);
    reading.catch(() => undefined);
    this.#ahead.set(block, reading);
  }

  /** False only if the block's summary shows that it has no match. `frames` reports one that cannot be read. */
  async mayMatch(block: BlockRange): Promise<boolean> {
    return this.#passesSummary(block).catch(() => true);
  }

  /** Frames that hold all of the block's matches, and perhaps entries of its neighbours. */
  async frames(block: BlockRange): Promise<readonly StoredFrame[]> {
    const frames = await (this.#ahead.get(block) ?? this.#read(block));
    this.#ahead.delete(block);
    return frames;
  }

  /** One for each of the frame's templates. */
  verdicts({ templates }: Frame): Verdict[] {
    return templates.map(this.#judge);
  }

  /** The hits are in order of arrival; `heldBytes` is the memory that they keep alive. */
  async scan(block: BlockRange): Promise<{ hits: Hit[]; heldBytes: number }> {
    const frames = await this.frames(block);
    if (this.#vacuumed.delete(block)) this.#missing.push(block);
    else if (frames.length > 0 && this.#missing.length > 0) this.#missed = this.takeVacuumed({ isAtEnd: true });
    const hits: Hit[] = [];
    const select = (): void => frames.forEach((stored) => this.#select(stored, block, hits));
    if (this.#hasPattern && frames.length > 0) withinPatternTime(select);
    else select();
    if (hits.length === 0) this.release(frames);
    return { hits, heldBytes: frames.reduce((sum, { frame }) => sum + frame.buffer.length, 0) };
  }

  /** The vacuumed blocks that `scan` has met. A run of them is held back until it ends, to be told of once. */
  takeVacuumed({ isAtEnd }: { isAtEnd: boolean }): BlockRange[] {
    return this.#missed.splice(0).concat(isAtEnd ? this.#missing.splice(0) : []);
  }

  /** For frames that nothing will read again. */
  release(frames: readonly StoredFrame[]): void {
    this.#source.release?.(frames);
  }

  async #passesSummary(block: BlockRange): Promise<boolean> {
    if (!this.#selector || this.#passed.has(block)) return true;
    const summary = await this.#source.summary(block);
    if (summary && !this.#selector.mayMatch(summary)) return false;
    this.#passed.add(block);
    return true;
  }

  async #read(block: BlockRange): Promise<readonly StoredFrame[]> {
    if (this.#unreadable.has(block)) return [];
    try {
      if (!(await this.#passesSummary(block))) return [];
      const errors = this.#wantsOnlyErrors && (await this.#source.errors?.(block));
      const frames = errors ? [errors] : await this.#source.frames(block);
      if (frames.length === 0) {
        this.#unreadable.add(block);
        this.#vacuumed.add(block);
      }
      return frames;
    } catch (error) {
      if (error instanceof Error && error.name === 'AbortError') throw error;
      this.#unreadable.add(block);
      this.warnings.push(
        `entries ${block.firstSequence} to ${lastSequenceOf(block)} cannot be read: ${messageOf(error)}`,
      );
      return [];
    }
  }

  #select({ frame, firstSequence, sequences }: StoredFrame, block: BlockRange, hits: Hit[]): void {
    const verdicts = this.verdicts(frame);
    for (let index = 0; index < frame.entryCount; index++) {
      const verdict = verdicts[frame.templateOf[index]!]!;
      const realtimeUs = frame.realtimeUs[index]!;
      if (verdict === false || realtimeUs < this.#sinceUs || realtimeUs > this.#untilUs) continue;
      const sequence = sequences ? sequences[index]! : firstSequence + index;
      if (sequence < block.firstSequence) continue;
      if (verdict === true || verdict(frame, index)) hits.push({ realtimeUs, sequence, frame, index });
    }
  }
}
