import type { Place } from '../../../lib/formats/journal-file/reader.ts';
import type { Intake } from '../../input.ts';
import type { Span } from './span.ts';

/** How far one file has been read, and what it looked like last, which tells what is lost if it vanishes. */
export interface Mark extends Place {
  readonly path: string;
  readonly seriesId: string;
  readonly entryCount: number;
  readonly tailNumber: number;
  readonly tailRealtimeUs: number;
  /** Its writer will add nothing more. */
  readonly closed: boolean;
  /** Only for a system journal, and absent from the marks of earlier releases. */
  readonly span?: Span;
  /** When it was found to be gone. */
  readonly goneAtUs?: number;
}

/** Keys end in the file's id, not its path, so a file is known again after a rename or under another mount. */
const keyPrefix = 'journal:';

/** The marks of all files by file id, kept among the spool's positions. */
export class Marks {
  readonly byFileId = new Map<string, Mark>();
  readonly #intake: Intake;

  constructor(intake: Intake) {
    this.#intake = intake;
    for (const [key, value] of intake.positions) {
      if (key.startsWith(keyPrefix)) this.byFileId.set(key.slice(keyPrefix.length), JSON.parse(value) as Mark);
    }
  }

  /** Writes only a change, so that an idle journal causes no write to the spool. */
  set(fileId: string, mark: Mark): void {
    const value = JSON.stringify(mark);
    if (value !== JSON.stringify(this.byFileId.get(fileId))) this.#intake.setPosition(keyPrefix + fileId, value);
    this.byFileId.set(fileId, mark);
  }

  forget(fileId: string): void {
    this.byFileId.delete(fileId);
    this.#intake.setPosition(keyPrefix + fileId, undefined);
  }
}
