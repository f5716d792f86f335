// A flush copies the volatile system journal into the persistent one, and then removes it. The copies keep their order,
// boot, times and fields. They get new sequence numbers: up to systemd 253 those of the file that they go into, and
// since 254 the next ones of the counter that numbered the originals. So a copy is known by its writer and its time.
import type { Buffer } from 'node:buffer';
import { dirname } from 'node:path';
import type { Entry } from '../../../lib/formats/entry.ts';
import { entryBootId, entryMonotonicUs, entryRealtimeUs } from '../../../lib/formats/journal-file/objects.ts';
import type { Checkpoint } from './checkpoints.ts';
import { isSystemJournal } from './names.ts';
import { EntryLists, type ScannedFile, type Scan } from './scan.ts';
import { extendSpan, haveOneWriter, type Span, spanOf } from './span.ts';

/** Tells which of a file's entries were already read in another directory, whichever of the two is the original. */
export class CopyFilter {
  /** To save in the file's checkpoint. */
  span?: Span;
  readonly #isFlushable: boolean;
  readonly #scan: Scan;
  readonly #lists = new EntryLists();
  readonly #siblings: Span[] = [];
  readonly #others: { readonly fileId: string; readonly checkpoint: Checkpoint; readonly span: Span }[] = [];
  /** How many of this file's entries at the time `span.lastUs` are copies. */
  #copyCount?: number;

  constructor(file: ScannedFile, checkpoints: ReadonlyMap<string, Checkpoint>, scan: Scan) {
    this.span = checkpoints.get(file.header.fileId)?.span;
    this.#isFlushable = isSystemJournal(file.path);
    this.#scan = scan;
    for (const [fileId, checkpoint] of checkpoints) {
      if (!checkpoint.span || fileId === file.header.fileId) continue;
      if (dirname(checkpoint.path) === dirname(file.path)) this.#siblings.push(checkpoint.span);
      else this.#others.push({ fileId, checkpoint, span: checkpoint.span });
    }
  }

  /** Call it exactly once for each of the file's entries, in order: it advances `span`. */
  isCopy(entry: Entry): boolean {
    const own = this.#isFlushable ? spanOf(entry) : undefined;
    if (!own) return false;
    this.span = extendSpan(this.span, own);
    if (this.#copyCount === undefined || this.span.lastCount === 1) this.#copyCount = this.#countCopies(entry, own);
    return this.span.lastCount <= this.#copyCount;
  }

  close(): void {
    this.#lists.close();
  }

  /** Rotation can split the entries of one microsecond over two files, so they are counted by directory. */
  #countCopies(entry: Entry, own: Span): number {
    let byDirectory: Map<string, number> | undefined;
    for (const { fileId, checkpoint, span } of this.#others) {
      if (own.lastUs > span.lastUs || own.lastUs < span.firstUs || !haveOneWriter(span, own)) continue;
      const directory = dirname(checkpoint.path);
      byDirectory ??= new Map();
      byDirectory.set(directory, (byDirectory.get(directory) ?? 0) + this.#countRead(fileId, checkpoint, span, entry));
    }
    if (!byDirectory) return 0;
    const earlier = this.#siblings.filter((span) => span.lastUs === own.lastUs && haveOneWriter(span, own));
    return Math.max(...byDirectory.values()) - earlier.reduce((sum, span) => sum + span.lastCount, 0);
  }

  /**
   * How many entries with the times of `entry` have been read from another file. One that is gone held all that its
   * writer wrote within its span. One that is left is searched, since a flush that failed leaves a hole in the copy.
   */
  #countRead(fileId: string, checkpoint: Checkpoint, span: Span, { monotonicUs, realtimeUs }: Entry): number {
    const file = this.#scan.files.get(fileId);
    const list = file && !file.deleted ? this.#lists.of(file) : undefined;
    if (!list) return monotonicUs < span.lastUs ? Infinity : span.lastCount;
    const isEarlier = (object: Buffer): boolean =>
      entryBootId(object) !== span.bootId || entryMonotonicUs(object) < monotonicUs;
    let count = 0;
    for (let index = list.countWhile(isEarlier, checkpoint.index); index < checkpoint.index; index++) {
      const object = list.objectAt(index);
      if (!object || entryMonotonicUs(object) !== monotonicUs) break;
      if (entryRealtimeUs(object) === realtimeUs) count++;
    }
    return count;
  }
}
