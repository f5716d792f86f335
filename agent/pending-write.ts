import { compress, uncompressed } from '../lib/formats/codec.ts';
import { FrameBuilder } from '../lib/formats/frame/builder.ts';
import { freeDeadBuffers } from '../lib/os/memory.ts';
import { addLoss, type LossCounts } from './losses.ts';
import type { TalliedFrame } from './spool/record.ts';

/** The entries and positions for one write to the spool. */
export class PendingWrite {
  readonly frames: Promise<TalliedFrame>[] = [];
  readonly positions = new Map<string, string | undefined>();
  builder = new FrameBuilder();
  /** The entries in the frame being built. A gap entry counts as the number of entries that it reports lost. */
  entryCount = 0;
  /** Entries that no sender will repeat, and the losses that gap entries report of such entries. */
  atMostOnceCount = 0;
  readonly atMostOnceLosses: LossCounts = new Map();
  positionBytes = 0;
  isWanted = false;
  isWritten = false;
  #closedBytes = 0;

  /** The size before compression. */
  get bytes(): number {
    return this.#closedBytes + this.builder.byteLength + this.positionBytes;
  }

  /** What is lost for good unless this is written. */
  get atRisk(): LossCounts {
    const counts = new Map(this.atMostOnceLosses);
    if (this.atMostOnceCount > 0) {
      addLoss(counts, 'the agent ended while it could not write to its spool', this.atMostOnceCount);
    }
    return counts;
  }

  setPosition(key: string, value: string | undefined): void {
    const old = this.positions.get(key);
    if (old !== undefined) this.positionBytes -= key.length + old.length;
    if (value !== undefined) this.positionBytes += key.length + value.length;
    this.positions.set(key, value);
  }

  /** Starts to compress the frame being built, and returns its length. */
  closeFrame(): number {
    const raw = this.builder.finish();
    const { entryCount } = this;
    this.builder = new FrameBuilder();
    this.entryCount = 0;
    this.#closedBytes += raw.length;
    const compressing = compress(raw, 'normal').catch(() => uncompressed(raw));
    this.frames.push(compressing.then((payload) => ({ payload, entryCount })));
    freeDeadBuffers();
    return raw.length;
  }
}
