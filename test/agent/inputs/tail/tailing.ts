import { appendFileSync, readFileSync, realpathSync, renameSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { startFileInput } from '../../../../agent/inputs/file/input.ts';
import { readFileOptions } from '../../../../agent/inputs/file/kind.ts';
import { eventually, scratchFolder } from '../../../support/processes.ts';
import { RecordingIntake } from '../listening.ts';

/** A spool in memory, which can lose its last writes as a killed agent does. */
export class PositionedIntake extends RecordingIntake {
  positions = new Map<string, string>();
  readonly gaps: string[] = [];
  readonly timesUs: number[] = [];
  #commits: { entryCount: number; gapCount: number; positions: Map<string, string> }[] = [];
  #isCommitDue = false;
  #keepsCommits = false;

  addValues(template, realtimeUs: number, _monotonicUs: number, values) {
    let at = 0;
    const fields = template.map(({ name, value }) => ({ name, value: value ?? values[at++] }));
    this.addEntry({ realtimeUs, fields });
  }

  addEntry(entry) {
    super.addEntry(entry);
    this.timesUs.push(entry.realtimeUs);
    this.#commitSoon();
  }

  setPosition(key: string, value: string | undefined) {
    if (value === undefined) this.positions.delete(key);
    else this.positions.set(key, value);
    this.#commitSoon();
  }

  countLoss(reason: string) {
    this.gaps.push(reason);
  }

  /** What has been added so far will outlast a crash. */
  makeDurable() {
    this.#keepsCommits = true;
    this.#commits = [];
    this.#commit();
  }

  /** Goes back to one of the moments since `makeDurable` at which the real spool could have cut a write. */
  crash(pick) {
    const { entryCount, gapCount, positions } = pick(this.#commits);
    this.entries.length = this.timesUs.length = entryCount;
    this.gaps.length = gapCount;
    this.positions = new Map(positions);
    this.makeDurable();
  }

  #commitSoon() {
    if (this.#isCommitDue || !this.#keepsCommits) return;
    this.#isCommitDue = true;
    queueMicrotask(() => this.#commit());
  }

  #commit() {
    this.#isCommitDue = false;
    const positions = new Map(this.positions);
    this.#commits.push({ entryCount: this.entries.length, gapCount: this.gaps.length, positions });
  }
}

/** A folder, and an input on it that can be stopped and started again. */
export function inputBench(t, startInput) {
  const folder = realpathSync(scratchFolder());
  const intake = new PositionedIntake();
  const path = (name: string) => join(folder, name);
  let input;
  const stop = async () => {
    await input?.stop();
    input = undefined;
  };
  t.teardown(stop);
  return {
    folder,
    intake,
    path,
    stop,
    start: async () => void (input = await startInput(folder, intake)),
    append: (name: string, data) => appendFileSync(path(name), data),
    write: (name: string, data) => writeFileSync(path(name), data),
    rename: (from: string, to: string) => renameSync(path(from), path(to)),
    remove: (name: string) => rmSync(path(name), { recursive: true }),
    /** Makes a file look as if its last write was a minute ago. */
    age: (name: string) => utimesSync(path(name), new Date(), new Date(Date.now() - 60_000)),
    gzip(name: string, to = `${name}.gz`) {
      writeFileSync(path(to), gzipSync(readFileSync(path(name))));
      rmSync(path(name));
    },
    sees: (message: string) => eventually(() => intake.messages.includes(message), `the message ${message}`),
  };
}

/** `patterns` are as for `--file`, within the folder. */
export const fileBench = (t, ...patterns: string[]) =>
  inputBench(t, (folder, intake) =>
    startFileInput(
      patterns.map((pattern) => readFileOptions(`${folder}/${pattern}`, (complaint) => new Error(complaint))),
      intake,
    ),
  );

export const numbered = (prefix: string, count: number, first = 0) =>
  Array.from({ length: count }, (_, at) => `${prefix} ${first + at}`);

export const asText = (lines: string[]) => lines.map((line) => `${line}\n`).join('');
