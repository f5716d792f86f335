import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../lib/base/error.ts';
import { formatTime } from '../../lib/base/units.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { report } from '../../lib/os/report.ts';
import { describeFault, type FileFault } from '../../lib/store/leveldb/store-files.ts';

/** A file in the store's folder, and not a record, because older verifiers report an unknown record as tampering. */
export const damageNoteName = 'DAMAGE';
/** In the store's folder, for the files that a start or a repair has replaced. */
export const keptFolderName = 'damaged';
/** The prefix of each folder in `damaged/` that keeps a write log which LevelDB could read only in part. */
export const keptLogPrefix = 'log-';

const maxNoteLength = 500;

/** The first damage that a collector has met in its store. It outlasts restarts, until a repair. */
export class DamageNote {
  readonly #path: string;
  #text?: string;

  constructor(folder: string) {
    this.#path = join(folder, damageNoteName);
    try {
      this.#text = readFileSync(this.#path, 'utf8').slice(0, maxNoteLength).trim() || undefined;
    } catch {
      // There is none.
    }
  }

  get alarm(): string | undefined {
    return this.#text && `the store is damaged, as found on ${this.#text}; stop the collector and run 'waxlog repair'`;
  }

  noteFault(fault: FileFault | undefined): void {
    if (fault) this.note(describeFault(fault));
  }

  note(cause: string): void {
    if (this.#text !== undefined) return;
    this.#text = `${formatTime(nowUs())}: ${cause}`.slice(0, maxNoteLength);
    report(this.alarm!);
    try {
      writeFileSync(this.#path, `${this.#text}\n`, { flush: true, mode: 0o600 });
    } catch (error) {
      report(`that alarm will not outlast this run: ${messageOf(error)}`);
    }
  }
}
