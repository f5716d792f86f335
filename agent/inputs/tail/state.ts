import { codeOf, messageOf } from '../../../lib/base/error.ts';
import { report } from '../../../lib/os/report.ts';
import type { Intake } from '../../input.ts';
import { HangError } from './fs/hangs.ts';
import { HungPaths } from './fs/hung-paths.ts';
import { decodeLog, encodeLog, hasUnread, heldBy, type Log, type LogFile } from './log.ts';
import { OpenFiles } from './read/open-files.ts';
import { compressionOf } from './rotation/names.ts';
import type { Source } from './source.ts';

/** Beyond this many, `reportOnce` forgets its messages and may repeat them. */
const maxReported = 10_000;

const causes = new Map<string | undefined, string>([
  ['EACCES', "permission denied; let the agent's user read it"],
  ['EMFILE', "too many open files; raise the agent's ulimit -n"],
]);

/** The logs that one tailer tracks. It loads and saves them as positions in the spool. */
export class TailState {
  readonly intake: Intake;
  readonly sources: readonly Source[];
  /** By `livePath`. */
  readonly logs = new Map<string, Log>();
  readonly openFiles = new OpenFiles();
  readonly hungPaths = new HungPaths();
  /** The tailer has stopped, though its loop may still wait for a mount. Nothing more may reach the intake. */
  isClosed = false;
  readonly #logPrefix: string;
  readonly #firstRunMs = new Map<string, number>();
  readonly #reported = new Set<string>();

  constructor(intake: Intake, kind: string, sources: readonly Source[]) {
    this.intake = intake;
    this.sources = sources;
    this.#logPrefix = `${kind}:`;
    const firstRunPrefix = `${kind}-since:`;
    for (const { pattern } of sources) {
      const sinceMs = Number(intake.positions.get(firstRunPrefix + pattern) ?? Date.now());
      this.#firstRunMs.set(pattern, sinceMs);
      intake.setPosition(firstRunPrefix + pattern, String(sinceMs));
    }
    for (const [key, position] of intake.positions) {
      if (key.startsWith(this.#logPrefix)) this.#restore(decodeLog(key.slice(this.#logPrefix.length), position));
      else if (key.startsWith(firstRunPrefix) && !this.#firstRunMs.has(key.slice(firstRunPrefix.length))) {
        intake.setPosition(key, undefined);
      }
    }
  }

  /** The log at `livePath`, which `source` reads from now on. */
  logFor(livePath: string, shownPath: string, source: Source): Log {
    let log = this.logs.get(livePath);
    if (!log) this.logs.set(livePath, (log = { livePath, shownPath, pattern: source.pattern, files: [] }));
    if (log.reading?.source !== source) {
      log.shownPath = shownPath;
      log.pattern = source.pattern;
      log.reading = { source, parser: source.parser(shownPath, heldBy(log)) };
    }
    return log;
  }

  /** Whether a rotated file predates the first run of its source, and so should be skipped. */
  isHistory(source: Source, mtimeMs: number): boolean {
    return !source.readsHistory && mtimeMs <= this.#firstRunMs.get(source.pattern)!;
  }

  save(log: Log): void {
    if (this.isClosed) return;
    const key = this.#logPrefix + log.livePath;
    const isOver = log.files.length === 0 && (!log.reading || heldBy(log) === undefined);
    const position = isOver ? undefined : encodeLog(log);
    if (isOver) this.logs.delete(log.livePath);
    if (position !== this.intake.positions.get(key)) this.intake.setPosition(key, position);
  }

  /** Counts a loss if the file was known to hold more than was read. */
  countUnreadAsLost(log: Log, file: LogFile): void {
    if (!hasUnread(file)) return;
    const amount =
      compressionOf(file.path) === 'plain' ? `${file.sizeBytes - file.checkpoint.offset} bytes` : 'a rotated file';
    this.countLoss(log, `was ${file.id === '' ? 'truncated' : 'removed'} with ${amount} unread`);
    file.sizeBytes = file.checkpoint.offset;
    file.isDone = true;
  }

  countLoss(log: Log, whatHappened: string): void {
    if (log.reading && !this.isClosed) this.intake.countLoss(`${log.shownPath} ${whatHappened}`, undefined);
  }

  /** Repeats no message until `maxReported` have gathered, or an agent that tails its own stderr could loop. */
  reportOnce(message: string): void {
    if (this.#reported.has(message)) return;
    if (this.#reported.size >= maxReported) this.#reported.clear();
    this.#reported.add(message);
    report(message);
  }

  cannotRead(path: string, error: unknown): void {
    if (error instanceof HangError) return this.hungPaths.add(path, error.hang);
    this.reportOnce(`cannot read ${path}: ${causes.get(codeOf(error)) ?? messageOf(error)}`);
  }

  #restore(log: Log): void {
    this.logs.set(log.livePath, log);
    const source = this.sources.find(({ pattern }) => pattern === log.pattern);
    if (source?.accepts(log.shownPath)) this.logFor(log.livePath, log.shownPath, source);
  }
}
