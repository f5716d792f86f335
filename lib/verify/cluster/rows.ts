import type { BlockPlace, ChainInfo } from '../../../proto/gen/waxlog/v1/records_pb.ts';
import { toHex, viewAsBuffer } from '../../base/bytes.ts';
import { mebibyte } from '../../base/limits.ts';
import { chainOf } from '../../formats/cluster-cursor.ts';
import { entryAt } from '../../formats/frame/frame.ts';
import { decodeUint64 } from '../../formats/uint64.ts';
import { type BlockContent, blockHead } from '../../store/block.ts';
import { maxBlockEntries, maxRowBlocks, rowHash, rowHashBytes } from '../../store/cluster-row.ts';
import { type BlockHead, lastSequenceOf } from '../../store/stored-frame.ts';
import type { Findings } from '../findings.ts';
import { type ClusterSource, unwatched } from '../records.ts';
import type { RepeatCheck } from './repeats.ts';

const maxBatchBytes = 16 * mebibyte;

interface Block extends BlockContent {
  readonly head: BlockHead;
}

/** Compares the rows that queries read with the blocks, which the seals cover. */
export class RowCheck {
  readonly #source: ClusterSource;
  readonly #chain: ChainInfo;
  readonly #repeats: RepeatCheck;
  readonly #findings: Findings;
  #batch: Block[] = [];
  #batchBytes = 0;
  /** ClickHouse hashes these rows while the next blocks are read. */
  #asked?: { readonly blocks: readonly Block[]; readonly answer: ReturnType<ClusterSource['readRows']> };
  #last?: { readonly sequence: number; readonly arrivalUs: number };

  constructor(source: ClusterSource, chain: ChainInfo, repeats: RepeatCheck, findings: Findings) {
    this.#source = source;
    this.#chain = chain;
    this.#repeats = repeats;
    this.#findings = findings;
  }

  async take(content: BlockContent): Promise<void> {
    const head = blockHead(content, 0);
    const first = this.#batch[0]?.head;
    const last = this.#batch.at(-1)?.head;
    const isFull = this.#batch.length >= maxRowBlocks || this.#batchBytes >= maxBatchBytes;
    if (
      last &&
      (isFull ||
        head.firstSequence !== lastSequenceOf(last) + 1 ||
        head.firstSequence - first!.firstSequence >= maxBlockEntries)
    ) {
      await this.#ask();
    }
    this.#batch.push({ ...content, head });
    this.#batchBytes += head.rawBytes;
  }

  async finish(): Promise<void> {
    while (this.#batch.length > 0 || this.#asked) await this.#ask();
  }

  async #ask(): Promise<void> {
    const blocks = this.#batch;
    const earlier = this.#asked;
    const answer =
      blocks[0] && this.#source.readRows(this.#chain, blocks[0].firstSequence, lastSequenceOf(blocks.at(-1)!.head));
    this.#batch = [];
    this.#batchBytes = 0;
    this.#asked = answer && { blocks, answer: unwatched(answer) };
    if (!earlier) return;
    const { places, rowHashes } = await earlier.answer;
    const hashes = viewAsBuffer(rowHashes);
    const placesOf = new Map<number, BlockPlace[]>();
    for (const place of places)
      placesOf.set(Number(place.lastSequence), [...(placesOf.get(Number(place.lastSequence)) ?? []), place]);
    let at = 0;
    for (const block of earlier.blocks) {
      at = this.#checkRows(
        block,
        this.#checkPlace(block.head, placesOf.get(lastSequenceOf(block.head)) ?? []),
        hashes,
        at,
      );
      placesOf.delete(lastSequenceOf(block.head));
    }
    if (placesOf.size > 0) this.#findings.fail('index', 'ClickHouse lists a block that overlaps others');
  }

  /** Resolves to the block's place in the order of arrival. After a vacuum, what came before it is not known. */
  #checkPlace(head: BlockHead, places: readonly BlockPlace[]): number {
    const before = this.#last?.sequence === head.firstSequence - 1 ? this.#last.arrivalUs : undefined;
    const arrivalUs = Math.max(
      head.maxReceivedUs,
      before ?? (head.firstSequence === 1 ? 0 : Number(places[0]?.arrivalUs ?? 0)),
    );
    const expected = [head.firstSequence, head.minRealtimeUs, head.maxRealtimeUs, arrivalUs].join();
    const isRight = (place: BlockPlace): boolean =>
      [place.firstSequence, place.minRealtimeUs, place.maxRealtimeUs, place.arrivalUs].join() === expected;
    if (places.length === 0 || !places.every(isRight)) {
      const extent = { firstEntry: head.firstSequence, lastEntry: lastSequenceOf(head), untilUs: head.maxReceivedUs };
      this.#findings.fail(
        'index',
        'what ClickHouse says of their block does not match it, so queries may not show them',
        extent,
      );
    }
    this.#last = { sequence: lastSequenceOf(head), arrivalUs };
    return arrivalUs;
  }

  /** Resolves to where the next block's hashes begin. */
  #checkRows({ firstSequence, frames }: Block, arrivalUs: number, hashes: Buffer, start: number): number {
    const chain = chainOf(toHex(this.#chain.journalId));
    let sequence = firstSequence;
    let at = start;
    for (const received of frames) {
      const { frame, sender, receivedUs } = received;
      this.#repeats.see(chain, sequence, received, arrivalUs);
      for (let index = 0; index < frame.entryCount; index++, sequence++) {
        const first = at;
        while (at + rowHashBytes <= hashes.length && decodeUint64(hashes, at) <= sequence) at += rowHashBytes;
        const expected = rowHash(entryAt(frame, index), sender, arrivalUs);
        if (
          at - first === rowHashBytes &&
          expected.equals(hashes.subarray(first + 8, at)) &&
          decodeUint64(hashes, first) === sequence
        )
          continue;
        const fault = at === first ? 'is missing, or has another time' : 'is not what was sealed';
        const extent = { firstEntry: sequence, lastEntry: sequence, sinceUs: receivedUs, untilUs: receivedUs };
        this.#findings.fail('row', `the row in ClickHouse ${fault}`, extent);
      }
    }
    return at;
  }
}
