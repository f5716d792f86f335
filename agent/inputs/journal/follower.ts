import { dirname, resolve } from 'node:path';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { nowUs } from '../../../platform/clock.ts';
import { report } from '../../../platform/report.ts';
import { type Field, isReservedName } from '../../../proto/entry.ts';
import { codeOf, messageOf } from '../../../proto/error.ts';
import { eventFields, gapFields } from '../../../proto/events.ts';
import { type Batch, describeFieldLosses, readBatches, startOfFile } from '../../../proto/journal-file/reader.ts';
import { dayUs } from '../../../proto/units.ts';
import type { Input, Intake } from '../../input.ts';
import { type Mark, Marks } from './marks.ts';
import { borrowView, emptySurvey, release, type SeenFile, takeSurvey } from './survey.ts';
import { vacuumLosses } from './vacuumed.ts';
import { FolderWatch } from './watch.ts';

/** A file that comes back within this time, as after a late mount, is not read again from its start. */
const rememberGoneUs = dayUs;

/** Follows the .journal files in the directories of `--journal`. */
export class JournalFollower implements Input {
  readonly #directories: readonly string[];
  readonly #intake: Intake;
  readonly #marks: Marks;
  readonly #watch = new FolderWatch();
  readonly #stopping = new AbortController();
  readonly #running: Promise<void>;
  #survey = emptySurvey();
  /** For each path that failed at the last look, whether that has been reported. */
  #failing = new Map<string, boolean>();

  constructor(directories: readonly string[], intake: Intake) {
    this.#directories = [...new Set(directories.map((directory) => resolve(directory)))];
    this.#intake = intake;
    this.#marks = new Marks(intake);
    this.#running = this.#run(this.#stopping.signal);
  }

  stop(): Promise<void> {
    this.#stopping.abort();
    return this.#running;
  }

  async #run(signal: AbortSignal): Promise<void> {
    while (await this.#intake.room(signal)) {
      if (signal.aborted) break;
      this.#look();
      const files = [...this.#survey.files.values()];
      for (const file of files.sort((left, right) => left.header.headRealtimeUs - right.header.headRealtimeUs)) {
        await this.#read(file, signal).catch((error: unknown) => this.#survey.failures.set(file.path, error));
        if (file.closed) release(file);
      }
      this.#reportFailures();
      await this.#watch.nextLook(signal);
    }
    this.#watch.cover([]);
    this.#survey.files.forEach(release);
  }

  /** Has no `await`, so a gap entry and the marks that account for it reach the spool together. */
  #look(): void {
    this.#survey = takeSurvey(this.#directories, this.#survey);
    // A listing can miss a file that is being renamed, or the successor of one that has just gone.
    if (this.#vanished().length > 0) this.#survey = takeSurvey(this.#directories, this.#survey);
    this.#watch.cover(this.#survey.folders);
    const vanished = this.#vanished();
    for (const { folder, entryCount } of vacuumLosses(this.#marks.byFileId, vanished, this.#survey)) {
      if (entryCount)
        this.#addGap(gapFields(`journal files in ${folder} were removed before they were read`, entryCount));
      else
        this.#addGap(
          vagueGap('Entries may have been', `the journal in ${folder} was removed while the agent was away`),
        );
    }
    for (const [fileId, mark] of this.#marks.byFileId) {
      if (vanished.includes(fileId)) this.#marks.set(fileId, { ...mark, goneAtUs: nowUs() });
      else if (nowUs() - (mark.goneAtUs ?? Infinity) > rememberGoneUs && !this.#survey.files.has(fileId)) {
        this.#marks.forget(fileId);
      }
    }
    for (const [fileId, file] of this.#survey.files) {
      this.#marks.set(fileId, markOf(file, this.#marks.byFileId.get(fileId) ?? startOfFile));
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
    const from = this.#marks.byFileId.get(file.header.fileId)!;
    const borrowed = from.index < file.header.entryCount && !signal.aborted && borrowView(file);
    if (!borrowed) return;
    try {
      for await (const batch of readBatches(borrowed.view, from)) {
        await letOthersRun();
        if (!(await this.#intake.room(signal)) || signal.aborted) return;
        this.#commit(file, batch);
      }
    } finally {
      borrowed.done();
    }
  }

  #commit(file: SeenFile, { entries, losses, next }: Batch): void {
    for (const entry of entries) {
      const fields = entry.fields.filter((field) => !isReservedName(field.name));
      if (fields.length > 0) this.#intake.addEntry({ ...entry, fields });
    }
    if (losses.entries > 0) this.#addGap(gapFields(`${file.path} is damaged or cut off`, losses.entries));
    for (const problem of describeFieldLosses(losses)) {
      this.#addGap(vagueGap('Parts of entries were', `in ${file.path}, ${problem}`));
    }
    this.#marks.set(file.header.fileId, markOf(file, next));
  }

  /** Not `countLoss`, whose entry may come later than the position that passes over the loss. */
  #addGap(fields: readonly Field[]): void {
    this.#intake.addNow([...fields, ...this.#intake.hostFields]);
  }

  /** Once each, and at the second look, since a file that journald is just making has no header yet. */
  #reportFailures(): void {
    const failing = new Map<string, boolean>();
    for (const [path, error] of this.#survey.failures) {
      const reported = this.#failing.get(path);
      const remedy = codeOf(error) === 'EACCES' ? "; add the agent's user to the group systemd-journal" : '';
      if (reported === false) report(`--journal cannot read ${path}, and keeps trying: ${messageOf(error)}${remedy}`);
      failing.set(path, reported !== undefined);
    }
    this.#failing = failing;
  }
}

function markOf({ path, header, closed }: SeenFile, { index, offset }: Pick<Mark, 'index' | 'offset'>): Mark {
  const { seriesId, entryCount, tailNumber, tailRealtimeUs } = header;
  return { path, seriesId, entryCount, tailNumber, tailRealtimeUs, closed, index, offset };
}

function vagueGap(subject: string, reason: string): Field[] {
  return eventFields('gap', `${subject} lost: ${reason}`, { WAXLOG_REASON: reason });
}
