import { codeOf, messageOf } from '../../../lib/base/error.ts';
import { UnknownFlagsError } from '../../../lib/formats/journal-file/header.ts';
import { report } from '../../../lib/os/report.ts';
import type { Intake } from '../../input.ts';
import { addUncountedGap } from './gaps.ts';

/** A position with this prefix records that a path has had its gap entry, so that a restart does not repeat it. */
const keyPrefix = 'journal-unknown-flags:';
/** After an upgrade of systemd, every new file may fail in the same way. */
const maxProblems = 10;

/** Tells the operator of the files and directories that cannot be read. */
export class Failures {
  /** For `waxlog status`. */
  problems: readonly string[] = [];
  readonly #intake: Intake;
  readonly #pathsWithGap = new Set<string>();
  /** For each path that failed at the last scan, whether that has been reported. */
  #failing = new Map<string, boolean>();

  constructor(intake: Intake) {
    this.#intake = intake;
    for (const key of intake.positions.keys()) {
      if (key.startsWith(keyPrefix)) this.#pathsWithGap.add(key.slice(keyPrefix.length));
    }
  }

  /** Takes all the failures of one scan, by path. */
  update(failures: ReadonlyMap<string, unknown>): void {
    const failing = new Map<string, boolean>();
    const problems: string[] = [];
    for (const [path, error] of failures) {
      const hasUnknownFlags = error instanceof UnknownFlagsError;
      // Others wait for the second scan, since a file that journald is just making has no header yet.
      const isLasting = hasUnknownFlags || this.#failing.has(path);
      failing.set(path, isLasting);
      if (!isLasting) continue;
      const remedy = codeOf(error) === 'EACCES' ? "; add the agent's user to the group systemd-journal" : '';
      const problem = `--journal cannot read ${path}, and keeps trying: ${messageOf(error)}${remedy}`;
      if (this.#failing.get(path) !== true) report(problem);
      // A host that keeps its journal in one of the two usual directories may well lack the other.
      if (codeOf(error) !== 'ENOENT') problems.push(problem);
      if (hasUnknownFlags) this.#addGapOnce(path, error);
    }
    for (const path of this.#pathsWithGap) {
      if (!failures.has(path) && this.#pathsWithGap.delete(path)) this.#intake.setPosition(keyPrefix + path, undefined);
    }
    const omittedCount = problems.splice(maxProblems).length;
    this.problems =
      omittedCount > 0 ? [...problems, `--journal cannot read ${omittedCount} more; see the agent's stderr`] : problems;
    this.#failing = failing;
  }

  #addGapOnce(path: string, error: Error): void {
    if (this.#pathsWithGap.has(path)) return;
    this.#pathsWithGap.add(path);
    this.#intake.setPosition(keyPrefix + path, 'reported');
    addUncountedGap(this.#intake, 'Entries are not collected', `cannot read ${path}: ${error.message}`);
  }
}
