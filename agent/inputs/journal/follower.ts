import { dirname, resolve } from 'node:path';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { monotonicUs, nowUs } from '../../../lib/os/clock.ts';
import { isReservedName } from '../../../lib/formats/entry.ts';
import { codeOf } from '../../../lib/base/error.ts';
import { type Batch, describeFieldLosses, readBatches, startOfFile } from '../../../lib/formats/journal-file/reader.ts';
import { dayUs, minuteUs } from '../../../lib/base/units.ts';
import type { Input, Intake } from '../../input.ts';
import { CopyFilter } from './copies.ts';
import { Failures } from './failures.ts';
import { findFlushed, type Flushed, spanInFile } from './flushed.ts';
import { addGap, addVagueGap } from './gaps.ts';
import { type Mark, Marks } from './checkpoints.ts';
import { isSystemJournal } from './names.ts';
import { borrowView, emptySurvey, release, type SeenFile, takeSurvey } from './scan.ts';
import { vacuumLosses } from './vacuumed.ts';
import { FolderWatch } from './watch.ts';

/** A file that comes back within this time, as after a late mount, is not read again from its start. */
const rememberGoneUs = dayUs;
/** Twice the time after which journald, by default, syncs a file and marks it as offline. */
const defaultTailWaitUs = 10 * minuteUs;

/** Follows the .journal files in the directories of `--journal`. */
export class JournalFollower implements Input {
  readonly #directories: readonly string[];
  readonly #intake: Intake;
  readonly #marks: Marks;
  readonly #watch = new FolderWatch();
  readonly #stopping = new AbortController();
  readonly #running: Promise<void>;
  readonly #failures: Failures;
  readonly #tailWaitUs: number;
  /** For each file whose last entry is not whole, which entry that is and since when. */
  readonly #tailWaits = new Map<string, { readonly index: number; readonly sinceUs: number }>();
  /** Files whose marks an earlier release saved, and which have yet to be given a span. */
  readonly #lackingSpan = new Set<string>();
  #survey = emptySurvey();

  /** An online file's last entry that is not whole after `tailWaitUs` counts as damaged. */
  constructor(directories: readonly string[], intake: Intake, tailWaitUs = defaultTailWaitUs) {
    this.#directories = [...new Set(directories.map((directory) => resolve(directory)))];
    this.#intake = intake;
    this.#marks = new Marks(intake);
    this.#failures = new Failures(intake);
    this.#tailWaitUs = tailWaitUs;
    for (const [fileId, { path, index, span }] of this.#marks.byFileId) {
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
      await this.#look();
      // By their last entries, a volatile file comes before the file that it was flushed to.
      for (const file of [...this.#survey.files.values()].sort(byAge)) {
        await this.#read(file, signal).catch((error: unknown) => this.#survey.failures.set(file.path, error));
        if (file.closed) release(file);
      }
      this.#failures.update(this.#survey.failures);
      if (!signal.aborted) this.#forgetGone();
      await this.#watch.nextLook(signal);
    }
    this.#watch.cover([]);
    this.#survey.files.forEach(release);
  }

  async #look(): Promise<void> {
    this.#survey = takeSurvey(this.#directories, this.#survey);
    // A listing can miss a file that is being renamed, or the successor of one that has just gone.
    if (this.#vanished().length > 0) this.#survey = takeSurvey(this.#directories, this.#survey);
    this.#watch.cover(this.#survey.folders);
    const vanished = this.#vanished();
    const flushed = await this.#traceFlushes(vanished);
    // There is no `await` from here on, so a gap entry and the marks that account for it reach the spool together.
    const removed = vanished.filter((fileId) => !flushed.has(fileId));
    const losses = vacuumLosses(this.#marks.byFileId, removed, this.#survey);
    for (const [fileId, { span, lostCount }] of flushed) {
      const mark = this.#marks.byFileId.get(fileId)!;
      if (lostCount > 0 && vanished.includes(fileId))
        losses.push({ folder: dirname(mark.path), entryCount: lostCount });
      this.#marks.set(fileId, { ...mark, span });
    }
    for (const { folder, entryCount } of losses) {
      if (entryCount) addGap(this.#intake, `journal files in ${folder} were removed before they were read`, entryCount);
      else {
        const reason = `the journal in ${folder} was removed while the agent was away`;
        addVagueGap(this.#intake, 'Entries may have been lost', reason);
      }
    }
    for (const fileId of vanished) this.#marks.set(fileId, { ...this.#marks.byFileId.get(fileId)!, goneAtUs: nowUs() });
    for (const [fileId, file] of this.#survey.files) {
      this.#marks.set(fileId, markOf(file, this.#marks.byFileId.get(fileId) ?? startOfFile));
    }
  }

  /** Gives a span to each mark that lacks one and still has its file, and finds the files that a flush has taken. */
  async #traceFlushes(vanished: readonly string[]): Promise<Map<string, Flushed>> {
    const marks = this.#marks.byFileId;
    const gone = new Set(vanished);
    for (const fileId of this.#lackingSpan) {
      const mark = marks.get(fileId);
      const file = this.#survey.files.get(fileId);
      if (mark && file) this.#marks.set(fileId, { ...mark, span: await spanInFile(file, mark).catch(() => undefined) });
      else if (mark?.goneAtUs !== undefined) gone.add(fileId);
      if (!mark || file || gone.has(fileId)) this.#lackingSpan.delete(fileId);
    }
    // Where the search fails, the files count as lost. Reading the entries will report why.
    return findFlushed([...gone], marks, this.#survey).catch(() => new Map<string, Flushed>());
  }

  /** Comes after the reading, since the copies of a flushed file are known by its mark, however long they have waited. */
  #forgetGone(): void {
    for (const [fileId, { goneAtUs = Infinity }] of this.#marks.byFileId) {
      if (this.#survey.files.has(fileId)) continue;
      this.#tailWaits.delete(fileId);
      if (nowUs() - goneAtUs > rememberGoneUs) this.#marks.forget(fileId);
    }
  }

  /** A file is not gone merely because it cannot be seen, or because its directory is no longer followed. */
  #vanished(): string[] {
    const { files, failures } = this.#survey;
    return [...this.#marks.byFileId].flatMap(([fileId, { path, goneAtUs }]) => {
      if (goneAtUs !== undefined || (files.has(fileId) && !files.get(fileId)!.deleted)) return [];
      const places = [path, dirname(path), dirname(dirname(path))];
      const isHidden = places.some((place) => failures.has(place) && codeOf(failures.get(place)) !== 'corrupt');
      return !isHidden && places.some((place) => this.#directories.includes(place)) ? fileId : [];
    });
  }

  async #read(file: SeenFile, signal: AbortSignal): Promise<void> {
    const { fileId, entryCount, online } = file.header;
    const from = this.#marks.byFileId.get(fileId)!;
    const borrowed = from.index < entryCount && !signal.aborted && borrowView(file);
    if (!borrowed) return;
    const wait = this.#tailWaits.get(fileId);
    const isOverdue = wait?.index === from.index && monotonicUs() - wait.sinceUs >= this.#tailWaitUs;
    const copies = new CopyFilter(file, this.#marks.byFileId, this.#survey);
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
    const { index } = this.#marks.byFileId.get(fileId)!;
    if (index >= entryCount) this.#tailWaits.delete(fileId);
    else if (index !== wait?.index) this.#tailWaits.set(fileId, { index, sinceUs: monotonicUs() });
  }

  #commit(file: SeenFile, { entries, losses, next }: Batch, copies: CopyFilter): void {
    // The filter reads files and may fail, so it goes first: nothing may be added without its position.
    for (const entry of entries.filter((entry) => !copies.isCopy(entry))) {
      const fields = entry.fields.filter((field) => !isReservedName(field.name));
      if (fields.length > 0) this.#intake.addEntry({ ...entry, fields });
    }
    if (losses.entries > 0) addGap(this.#intake, `${file.path} is damaged or cut off`, losses.entries);
    for (const problem of describeFieldLosses(losses)) {
      addVagueGap(this.#intake, 'Parts of entries were lost', `in ${file.path}, ${problem}`);
    }
    this.#marks.set(file.header.fileId, markOf(file, { ...next, span: copies.span }));
  }
}

function byAge({ header: left }: SeenFile, { header: right }: SeenFile): number {
  return left.tailRealtimeUs - right.tailRealtimeUs || left.headRealtimeUs - right.headRealtimeUs;
}

function markOf(
  { path, header, closed }: SeenFile,
  { index, offset, span }: Pick<Mark, 'index' | 'offset' | 'span'>,
): Mark {
  const { seriesId, entryCount, tailNumber, tailRealtimeUs } = header;
  return { path, seriesId, entryCount, tailNumber, tailRealtimeUs, closed, index, offset, span };
}
