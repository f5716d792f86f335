import { codeOf, messageOf } from '../../lib/base/error.ts';
import { pause } from '../../lib/base/waiting.ts';
import { report, Trouble } from '../../lib/os/report.ts';
import type { OutgoingFrame } from '../../lib/rpc/forwarder.ts';
import { LossCause } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { readSpoolFile, type SpoolFile, type SpoolStream } from './files.ts';
import type { Region, SpoolRecord } from './record.ts';
import type { Spool } from './spool.ts';

const readRetryMs = 1000;

export interface SpooledFrame extends OutgoingFrame {
  /** Call once the collector has answered for it. */
  readonly onAnswered: () => void;
}

/** What the reader has seen of a stream since its last frame. */
interface Progress {
  readonly stream: SpoolStream;
  /** Unknown before the first frame, since an earlier run may have delivered any number of entries. */
  entriesRead?: number;
  damagedPath?: string;
}

/** Reads each frame of the spool once, in order, and tells the collector why any are missing. */
export class SpoolReader {
  readonly trouble = new Trouble();
  /** What the collector has answered for since the start, for the metrics. */
  readonly totals = { entries: 0, bytes: 0 };
  readonly #spool: Spool;
  #progress?: Progress;

  constructor(spool: Spool) {
    this.#spool = spool;
  }

  async *frames(signal: AbortSignal): AsyncGenerator<SpooledFrame> {
    const spool = this.#spool;
    const unreadFile = (stream: SpoolStream): SpoolFile | undefined =>
      spool.files.find((file) => file.stream === stream && file.readBytes < file.bytes);
    const hasUnread = (stream: SpoolStream): boolean => stream.readNumber < stream.lastNumber || !!unreadFile(stream);
    while (!signal.aborted && (await spool.changed.until(() => spool.streams.some(hasUnread), signal))) {
      const stream = spool.streams.find(hasUnread);
      if (!stream) continue;
      if (this.#progress?.stream !== stream) this.#progress = { stream };
      const file = unreadFile(stream);
      const frames = file ? await this.#readOn(this.#progress, file, signal) : [this.#lostEnd(this.#progress)];
      // Each frame keeps its whole file in memory, and `yield*` would hold on to one of an earlier file.
      while (frames.length > 0) yield frames.shift()!;
    }
  }

  /** Resolves to true once the collector has answered for all that is in the spool now. */
  delivered(signal: AbortSignal): Promise<boolean> {
    const ends = this.#spool.streams.map((stream) => ({ stream, number: stream.lastNumber }));
    const isDelivered = (): boolean => ends.every(({ stream, number }) => stream.answeredNumber >= number);
    return this.#spool.changed.until(isDelivered, signal);
  }

  async #readOn(progress: Progress, file: SpoolFile, signal: AbortSignal): Promise<SpooledFrame[]> {
    const start = file.readBytes;
    const end = file.bytes;
    const regions = await this.#read(file, start, end);
    if (!regions) return pause(readRetryMs, signal).then(() => []);
    const wasDropped = !this.#spool.files.includes(file);
    if (wasDropped) return [];
    const frames = regions.flatMap((region) => {
      if (region.record) return this.#framesOf(progress, file, region.record, start + region.end);
      progress.damagedPath = file.path;
      return [];
    });
    file.readBytes = end;
    this.#spool.removeAnswered();
    return frames;
  }

  async #read(file: SpoolFile, start: number, end: number): Promise<Region[] | undefined> {
    try {
      const regions = await readSpoolFile(this.#spool.disk, file, start, end);
      this.trouble.clear('the spool can be read again');
      return regions;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') {
        this.trouble.current = undefined;
        return [{ start: 0, end: end - start }];
      }
      this.trouble.raise(`cannot read the spool: ${messageOf(error)}; mend or remove ${file.path}`);
      return undefined;
    }
  }

  #framesOf(progress: Progress, file: SpoolFile, record: SpoolRecord, end: number): SpooledFrame[] {
    const { stream } = progress;
    let entriesThrough = record.entriesBefore;
    return record.frames.flatMap(({ payload, entryCount }, index) => {
      const number = record.firstNumber + index;
      const tally = { entriesBefore: entriesThrough, entriesThrough: (entriesThrough += entryCount) };
      // A write that failed may have taken effect, and was made again in the next file.
      if (number <= stream.readNumber) return [];
      const lossCause = number > stream.readNumber + 1 ? this.#explainSkip(progress, tally.entriesBefore) : undefined;
      Object.assign(progress, { entriesRead: entriesThrough, damagedPath: undefined });
      stream.readNumber = number;
      file.unansweredFrames++;
      const onAnswered = (): void => {
        this.totals.bytes += payload.data.length;
        this.totals.entries += entryCount;
        file.unansweredFrames--;
        if (index === record.frames.length - 1) file.answeredBytes = Math.max(file.answeredBytes, end);
        this.#answered(stream, number, tally.entriesThrough);
      };
      return { streamId: stream.id, number, payload, tally, lossCause, acknowledged: stream.acknowledged, onAnswered };
    });
  }

  /** No later frame will show that a stream's last ones are missing, so this stands in for them. */
  #lostEnd(progress: Progress): SpooledFrame {
    const { stream } = progress;
    const { lastNumber: number, entryCount } = stream;
    const lossCause = this.#explainSkip(progress, entryCount);
    Object.assign(progress, { entriesRead: entryCount, damagedPath: undefined });
    stream.readNumber = number;
    const tally = entryCount === undefined ? undefined : { entriesBefore: entryCount, entriesThrough: entryCount };
    const onAnswered = (): void => this.#answered(stream, number, entryCount);
    return { streamId: stream.id, number, tally, lossCause, acknowledged: stream.acknowledged, onAnswered };
  }

  #explainSkip({ stream, entriesRead, damagedPath }: Progress, entriesAfter: number | undefined): LossCause {
    if (!damagedPath && stream.hasDropped) return LossCause.SPOOL_FULL;
    if (!damagedPath && stream.readNumber === 0) return LossCause.UNSPECIFIED;
    this.#spool.totals.losses++;
    // Dropped files are in the metrics already, and may lie in the same range.
    if (entriesRead !== undefined && entriesAfter !== undefined && !stream.hasDropped) {
      this.#spool.totals.lostEntries += entriesAfter - entriesRead;
    }
    const fault = damagedPath ? `${damagedPath} is cut or damaged` : 'a part of the spool is missing';
    report(`${fault}; a gap entry will count what had not reached the collector`);
    return LossCause.SPOOL_DAMAGED;
  }

  #answered(stream: SpoolStream, number: number, entriesThrough: number | undefined): void {
    if (number > stream.acknowledged.number) stream.acknowledged = { number, entriesThrough };
    stream.answeredNumber = Math.max(stream.answeredNumber, number);
    this.#spool.removeAnswered();
  }
}
