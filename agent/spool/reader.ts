import { basename } from 'node:path';
import type { OutgoingFrame } from '../../platform/forwarder.ts';
import { Trouble } from '../../platform/report.ts';
import { pause, raceAbort } from '../../platform/waiting.ts';
import { codeOf, messageOf } from '../../proto/error.ts';
import { readSpoolFile, type SpoolFile } from './files.ts';
import type { Reading, SpoolRecord } from './record.ts';
import type { Spool } from './spool.ts';

const readRetryMs = 1000;

export interface SpooledFrame extends OutgoingFrame {
  /** Call once the collector has answered for it. */
  readonly settle: () => void;
}

/** Resolves once the loss is itself in the spool. */
export type RecordLoss = (reason: string, entryCount: number | undefined) => Promise<void>;

/** Reads each frame of the spool once, in order, and removes the files whose frames are all answered for. */
export class SpoolReader {
  readonly trouble = new Trouble();
  /** What the collector has answered for since the start, for the metrics. */
  readonly totals = { entries: 0, bytes: 0 };
  readonly #spool: Spool;
  readonly #recordLoss: RecordLoss;
  #current?: { readonly file: SpoolFile; entryCount: number };

  constructor(spool: Spool, recordLoss: RecordLoss) {
    this.#spool = spool;
    this.#recordLoss = recordLoss;
  }

  async *frames(signal: AbortSignal): AsyncGenerator<SpooledFrame> {
    const unread = (): SpoolFile | undefined => this.#spool.files.find((file) => file.readBytes < file.bytes);
    while (!signal.aborted && (await this.#spool.changed.until(() => unread() !== undefined, signal))) {
      const file = unread();
      if (!file) continue;
      if (this.#current?.file !== file) this.#current = { file, entryCount: 0 };
      const [start, end] = [file.readBytes, file.bytes];
      const readings = await this.#read(file, start, end);
      if (!readings) await pause(readRetryMs, signal);
      else {
        const frames = this.#takeIn(this.#current, readings, start);
        file.readBytes = end;
        this.#sweep();
        yield* frames;
      }
    }
  }

  /** Resolves to true once the collector has answered for all that is in the spool now. */
  delivered(signal: AbortSignal): Promise<boolean> {
    const marks = this.#spool.files.map((file) => ({ file, bytes: file.bytes }));
    return this.#spool.changed.until(() => marks.every(({ file, bytes }) => file.settledBytes >= bytes), signal);
  }

  /** Keeps making room by giving up the oldest file that is not being sent. */
  async dropOldestWhenFull(signal: AbortSignal): Promise<void> {
    const spool = this.#spool;
    const isSpare = (file: SpoolFile): boolean =>
      file.readBytes === 0 && file !== this.#current?.file && spool.isRemovable(file);
    while (await spool.changed.until(() => spool.isFull && spool.files.some(isSpare), signal)) {
      const file = spool.files.find(isSpare);
      if (!file) continue;
      file.readBytes = file.bytes;
      file.unsettled++;
      const readings = await readSpoolFile(spool.disk, file).catch(() => []);
      const last = readings.flatMap((reading) => (reading.kind === 'record' ? reading.record : [])).at(-1);
      const recorded = this.#recordLoss('the spool was full', last && last.entriesBefore + last.entryCount);
      await raceAbort(recorded, signal).then(
        () => this.#settle(file, file.bytes),
        () => undefined,
      );
    }
  }

  async #read(file: SpoolFile, start: number, end: number): Promise<Reading[] | undefined> {
    try {
      const readings = await readSpoolFile(this.#spool.disk, file, start, end);
      this.trouble.clear('the spool can be read again');
      return readings;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return [{ kind: 'damage', start: 0, end: end - start }];
      this.trouble.raise(`cannot read the spool: ${messageOf(error)}; mend or remove ${file.path}`);
      return undefined;
    }
  }

  #takeIn(
    current: { file: SpoolFile; entryCount: number },
    readings: readonly Reading[],
    offset: number,
  ): SpooledFrame[] {
    const { file } = current;
    return readings.flatMap((reading, index) => {
      if (reading.kind === 'record') {
        current.entryCount = reading.record.entriesBefore + reading.record.entryCount;
        return this.#framesOf(file, reading.record, offset + reading.end);
      }
      const next = readings[index + 1];
      const lost = next?.kind === 'record' ? next.record.entriesBefore - current.entryCount : reading.entryCount;
      const where = `${reading.end - reading.start} bytes at ${offset + reading.start} of ${basename(file.path)}`;
      file.unsettled++;
      void this.#recordLoss(`${where} in the spool are cut or damaged`, lost).then(() => this.#settle(file, 0));
      return [];
    });
  }

  #framesOf(file: SpoolFile, { frames, firstNumber, entryCount }: SpoolRecord, end: number): SpooledFrame[] {
    file.unsettled += frames.length;
    return frames.map((payload, index) => ({
      streamId: file.streamId,
      number: firstNumber + index,
      payload,
      settle: () => {
        const isLast = index === frames.length - 1;
        this.totals.bytes += payload.data.length;
        if (isLast) this.totals.entries += entryCount;
        this.#settle(file, isLast ? end : 0);
      },
    }));
  }

  #settle(file: SpoolFile, throughBytes: number): void {
    file.unsettled--;
    file.settledBytes = Math.max(file.settledBytes, throughBytes);
    this.#sweep();
  }

  #sweep(): void {
    for (const file of this.#spool.files.filter(({ unsettled }) => unsettled === 0)) {
      file.settledBytes = file.readBytes;
      if (file.settledBytes === file.bytes && this.#spool.isRemovable(file)) void this.#spool.remove(file);
    }
    this.#spool.changed.notify();
  }
}
