import type { Place } from '../../../lib/formats/journal-file/reader.ts';
import type { Intake } from '../../input.ts';
import type { Span } from './span.ts';

/**
 * How far one .journal file has been read, and its header at the last scan, which tells what is lost if the file
 * vanishes. It is stored as JSON, so its keys must not change.
 */
export interface Checkpoint extends Place {
  readonly path: string;
  readonly seriesId: string;
  readonly entryCount: number;
  readonly tailNumber: number;
  readonly tailRealtimeUs: number;
  /** Its writer will add nothing more. */
  readonly closed: boolean;
  /** Only for a system journal, and absent from the checkpoints of earlier releases. */
  readonly span?: Span;
  /** When it was found to be gone. */
  readonly goneAtUs?: number;
}

/** Keys end in the file's id, not its path, so a file is known again after a rename or under another mount. */
const keyPrefix = 'journal:';

/** The checkpoints of all files by file id, kept among the spool's positions. */
export class Checkpoints {
  readonly byFileId = new Map<string, Checkpoint>();
  readonly #intake: Intake;

  constructor(intake: Intake) {
    this.#intake = intake;
    for (const [key, value] of intake.positions) {
      if (key.startsWith(keyPrefix)) this.byFileId.set(key.slice(keyPrefix.length), JSON.parse(value) as Checkpoint);
    }
  }

  /** Writes only a change, so that an idle journal causes no write to the spool. */
  set(fileId: string, checkpoint: Checkpoint): void {
    const value = JSON.stringify(checkpoint);
    if (value !== JSON.stringify(this.byFileId.get(fileId))) this.#intake.setPosition(keyPrefix + fileId, value);
    this.byFileId.set(fileId, checkpoint);
  }

  forget(fileId: string): void {
    this.byFileId.delete(fileId);
    this.#intake.setPosition(keyPrefix + fileId, undefined);
  }
}
