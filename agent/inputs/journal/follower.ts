import { dirname, resolve } from 'node:path';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { codeOf } from '../../../lib/base/error.ts';
import { dayUs, minuteUs } from '../../../lib/base/units.ts';
import { isReservedName } from '../../../lib/formats/entry.ts';
import { type Batch, describeFieldLosses, readBatches, startOfFile } from '../../../lib/formats/journal-file/reader.ts';
import { monotonicUs, nowUs } from '../../../lib/os/clock.ts';
import type { Input, Intake } from '../../input.ts';
import { type Checkpoint, Checkpoints } from './checkpoints.ts';
import { CopyFilter } from './copies.ts';
import { Failures } from './failures.ts';
import { findFlushed, type Flushed, spanInFile } from './flushed.ts';
import { addGap, addUncountedGap } from './gaps.ts';
import { isSystemJournal } from './names.ts';
import { borrowView, emptyScan, release, type ScannedFile, scanDirectories } from './scan.ts';
import { vacuumLosses } from './vacuumed.ts';
import { DirectoryWatch } from './watch.ts';

/** A file that comes back within this time, as after a late mount, is not read again from its start. */
const rememberGoneUs = dayUs;
/** Twice the default time after which journald syncs a file and sets it offline. */
const defaultTailWaitUs = 10 * minuteUs;

/** Follows the .journal files in the directories of `--journal`. */
export class JournalFollower implements Input {
  readonly #directories: readonly string[];
  readonly #intake: Intake;
  readonly #checkpoints: Checkpoints;
  readonly #watch = new DirectoryWatch();
  readonly #stopping = new AbortController();
  readonly #running: Promise<void>;
  readonly #failures: Failures;
  readonly #tailWaitUs: number;
  /** For each file whose last entry is not whole, which entry that is and since when. */
  readonly #tailWaits = new Map<string, { readonly index: number; readonly sinceUs: number }>();
  /** Files whose checkpoints an earlier release saved, and which have yet to be given a span. */
  readonly #lackingSpan = new Set<string>();
  #scan = emptyScan();

  /** An online file's last entry that is not whole after `tailWaitUs` counts as damaged. */
  constructor(directories: readonly string[], intake: Intake, tailWaitUs = defaultTailWaitUs) {
    this.#directories = [...new Set(directories.map((directory) => resolve(directory)))];
    this.#intake = intake;
    this.#checkpoints = new Checkpoints(intake);
    this.#failures = new Failures(intake);
    this.#tailWaitUs = tailWaitUs;
    for (const [fileId, { path, index, span }] of this.#checkpoints.byFileId) {
      if (index > 0 && !span && isSystemJournal(path)) this.#lackingSpan.add(fileId);
    }
    this.#running = this.#run(this.#stopping.signal);
  }

  get problems(): readonly string[] {
    return this.#failures.problems;
  }

  stop(): Promise<void> {
    this.#stopping.abort();
    return this.#running;
  }

  async #run(signal: AbortSignal): Promise<void> {
    while (await this.#intake.room(signal)) {
      if (signal.aborted) break;
      await this.#rescan();
      // By their last entries, a volatile file comes before the file that it was flushed to.
      for (const file of [...this.#scan.files.values()].sort(byAge)) {
        await this.#read(file, signal).catch((error: unknown) => this.#scan.failures.set(file.path, error));
        if (file.closed) release(file);
      }
      this.#failures.update(this.#scan.failures);
      if (!signal.aborted) this.#forgetGone();
      await this.#watch.nextScan(signal);
    }
    this.#watch.watchOnly([]);
    this.#scan.files.forEach(release);
  }

  async #rescan(): Promise<void> {
    this.#scan = scanDirectories(this.#directories, this.#scan);
    // A listing can miss a file that is being renamed, or the successor of one that has just gone.
    if (this.#vanished().length > 0) this.#scan = scanDirectories(this.#directories, this.#scan);
    this.#watch.watchOnly(this.#scan.directories);
    const vanished = this.#vanished();
    const flushed = await this.#traceFlushes(vanished);
    // No `await` from here on, so that a gap entry and its checkpoints reach the spool in one write.
    const removed = vanished.filter((fileId) => !flushed.has(fileId));
    const losses = vacuumLosses(this.#checkpoints.byFileId, removed, this.#scan);
    for (const [fileId, { span, lostCount }] of flushed) {
      const checkpoint = this.#checkpoints.byFileId.get(fileId)!;
      if (lostCount > 0 && vanished.includes(fileId))
        losses.push({ directory: dirname(checkpoint.path), entryCount: lostCount });
      this.#checkpoints.set(fileId, { ...checkpoint, span });
    }
    for (const { directory, entryCount } of losses) {
      if (entryCount)
        addGap(this.#intake, `journal files in ${directory} were removed before they were read`, entryCount);
      else {
        const reason = `the journal in ${directory} was removed while the agent was away`;
        addUncountedGap(this.#intake, 'Entries may have been lost', reason);
      }
    }
    for (const fileId of vanished)
      this.#checkpoints.set(fileId, { ...this.#checkpoints.byFileId.get(fileId)!, goneAtUs: nowUs() });
    for (const [fileId, file] of this.#scan.files) {
      this.#checkpoints.set(fileId, checkpointOf(file, this.#checkpoints.byFileId.get(fileId) ?? startOfFile));
    }
  }

  /** Adds a span to each checkpoint that lacks one and still has its file, and finds the files that were flushed. */
  async #traceFlushes(vanished: readonly string[]): Promise<Map<string, Flushed>> {
    const checkpoints = this.#checkpoints.byFileId;
    const gone = new Set(vanished);
    for (const fileId of this.#lackingSpan) {
      const checkpoint = checkpoints.get(fileId);
      const file = this.#scan.files.get(fileId);
      if (checkpoint && file) {
        const span = await spanInFile(file, checkpoint).catch(() => undefined);
        this.#checkpoints.set(fileId, { ...checkpoint, span });
      } else if (checkpoint?.goneAtUs !== undefined) gone.add(fileId);
      if (!checkpoint || file || gone.has(fileId)) this.#lackingSpan.delete(fileId);
    }
    // Where the search fails, the files count as lost. Reading the entries will report why.
    return findFlushed([...gone], checkpoints, this.#scan).catch(() => new Map<string, Flushed>());
  }

  /** Call it after reading: a flushed file's checkpoint is needed to recognise its copies, however old they are. */
  #forgetGone(): void {
    for (const [fileId, { goneAtUs = Infinity }] of this.#checkpoints.byFileId) {
      if (this.#scan.files.has(fileId)) continue;
      this.#tailWaits.delete(fileId);
      if (nowUs() - goneAtUs > rememberGoneUs) this.#checkpoints.forget(fileId);
    }
  }

  /** A file is not gone merely because it cannot be seen, or because its directory is no longer followed. */
  #vanished(): string[] {
    const { files, failures } = this.#scan;
    return [...this.#checkpoints.byFileId].flatMap(([fileId, { path, goneAtUs }]) => {
      if (goneAtUs !== undefined || (files.has(fileId) && !files.get(fileId)!.deleted)) return [];
      const places = [path, dirname(path), dirname(dirname(path))];
      const isHidden = places.some((place) => failures.has(place) && codeOf(failures.get(place)) !== 'corrupt');
      return !isHidden && places.some((place) => this.#directories.includes(place)) ? fileId : [];
    });
  }

  async #read(file: ScannedFile, signal: AbortSignal): Promise<void> {
    const { fileId, entryCount, online } = file.header;
    const from = this.#checkpoints.byFileId.get(fileId)!;
    const borrowed = from.index < entryCount && !signal.aborted && borrowView(file);
    if (!borrowed) return;
    const wait = this.#tailWaits.get(fileId);
    const isOverdue = wait?.index === from.index && monotonicUs() - wait.sinceUs >= this.#tailWaitUs;
    const copies = new CopyFilter(file, this.#checkpoints.byFileId, this.#scan);
    try {
      for await (const batch of readBatches(borrowed.view, from, online && !file.closed && !isOverdue)) {
        await letOthersRun();
        if (!(await this.#intake.room(signal)) || signal.aborted) return;
        this.#commit(file, batch, copies);
      }
    } finally {
      copies.close();
      borrowed.done();
    }
    const { index } = this.#checkpoints.byFileId.get(fileId)!;
    if (index >= entryCount) this.#tailWaits.delete(fileId);
    else if (index !== wait?.index) this.#tailWaits.set(fileId, { index, sinceUs: monotonicUs() });
  }

  #commit(file: ScannedFile, { entries, losses, next }: Batch, copies: CopyFilter): void {
    // The filter reads files and may fail, so it goes first: nothing may be added without its position.
    for (const entry of entries.filter((entry) => !copies.isCopy(entry))) {
      const fields = entry.fields.filter((field) => !isReservedName(field.name));
      if (fields.length > 0) this.#intake.addEntry({ ...entry, fields });
    }
    if (losses.entries > 0) addGap(this.#intake, `${file.path} is damaged or cut off`, losses.entries);
    for (const problem of describeFieldLosses(losses)) {
      addUncountedGap(this.#intake, 'Parts of entries were lost', `in ${file.path}, ${problem}`);
    }
    this.#checkpoints.set(file.header.fileId, checkpointOf(file, { ...next, span: copies.span }));
  }
}

function byAge({ header: left }: ScannedFile, { header: right }: ScannedFile): number {
  return left.tailRealtimeUs - right.tailRealtimeUs || left.headRealtimeUs - right.headRealtimeUs;
}

function checkpointOf(
  { path, header, closed }: ScannedFile,
  { index, offset, span }: Pick<Checkpoint, 'index' | 'offset' | 'span'>,
): Checkpoint {
  const { seriesId, entryCount, tailNumber, tailRealtimeUs } = header;
  return { path, seriesId, entryCount, tailNumber, tailRealtimeUs, closed, index, offset, span };
}
