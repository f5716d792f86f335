import { once } from 'node:events';
import { isatty } from 'node:tty';
import { begun } from '../../../lib/base/batches.ts';
import { bytesFromText } from '../../../lib/base/bytes.ts';
import { arrivedAfter } from '../../../lib/formats/cluster-cursor.ts';
import { formatCursor, parseCursor } from '../../../lib/formats/cursor.ts';
import type { EntryList, StoredEntry } from '../../../lib/formats/entry.ts';
import { type Arguments, hasOption, optionValue } from '../../../lib/os/options.ts';
import type { JournalReader, Query, QueryEvent } from '../../../lib/query/query.ts';
import { resolveSelection, type Selection } from '../../../lib/selection/selection.ts';
import { note } from '../note.ts';
import { detectColours } from '../output/appearance.ts';
import type { OutputOptions } from '../output/options.ts';
import { createPrinter, type Printer, type PrinterExtras } from '../output/printer.ts';
import type { Terminal } from '../output/terminal.ts';
import { withReader, withTerminal } from '../session.ts';
import { BootLookup } from './boot-lookup.ts';
import { autosaveCursor, type Progress } from './cursor-autosave.ts';
import { CursorFile } from './cursor-file.ts';
import { filteredQuery } from './filtered-query.ts';
import { planQuery } from './position.ts';

interface ShowJob {
  readonly query: Query;
  readonly events: AsyncIterable<QueryEvent>;
  /** The newest entry before the query began, whether or not -g matches it. Looked up only if needed. */
  readonly newest?: StoredEntry;
  readonly cursorFile?: CursorFile;
  /** Unset where there are no boot separators. */
  readonly boots?: BootLookup;
  readonly showCursor: boolean;
  readonly quiet: boolean;
}

/** Prints the entries that the command line asks for, and resolves to the exit status. */
export async function showEntries(parsed: Arguments, selection: Selection, output: OutputOptions): Promise<number> {
  const cursorPath = optionValue(parsed, 'cursor-file');
  const cursorFile = cursorPath === undefined ? undefined : new CursorFile(cursorPath);
  const plan = planQuery(parsed, selection, cursorFile?.cursor);
  const follow = plan.follow === true;
  const extras = { highlight: await highlighter(plan), merge: hasOption(parsed, 'merge') };
  return withReader(parsed, async (reader) => {
    const { filter, predicates } = await resolveSelection(reader, selection, follow);
    const query = { ...plan, filter };
    const boots = output.quiet || extras.merge ? undefined : new BootLookup(reader);
    const otherBoots = boots?.otherBoots.bind(boots);
    const needsNewest =
      query.order === 'arrival' && !follow && (query.pattern !== undefined || query.limit?.count === 0);
    const newest = needsNewest ? await findNewest(reader, query) : undefined;
    const events = begun(filteredQuery(reader, query, predicates));
    // Yield to the event loop to send the query, so that the collector works on it while the output is set up.
    await new Promise(setImmediate);
    const showCursor = hasOption(parsed, 'show-cursor');
    const job = { query, events, newest, cursorFile, boots, showCursor, quiet: output.quiet };
    return withTerminal(output, follow, (terminal) =>
      print(job, createPrinter(output, terminal, { ...extras, otherBoots }), terminal),
    );
  });
}

/** Without colours only the reader needs the pattern, and it gives the same error for a bad one. */
async function highlighter({ pattern }: Query): Promise<PrinterExtras['highlight']> {
  if (!pattern || detectColours() === 0) return undefined;
  const compiled = (await import('../../../lib/query/pattern/compile.ts')).compilePattern(pattern);
  return (message) => compiled.find(message);
}

async function findNewest(reader: JournalReader, { filter, untilUs }: Query): Promise<StoredEntry | undefined> {
  for await (const event of reader.query({ filter, untilUs, order: 'arrival', limit: { keep: 'tail', count: 1 } })) {
    if (event.kind === 'entries' && event.entries.length > 0) return event.entries.at(0);
  }
  return undefined;
}

async function print(job: ShowJob, printer: Printer, terminal: Terminal): Promise<number> {
  const { query, cursorFile } = job;
  const cursor = query.start?.inclusive === false ? query.start.cursor : undefined;
  const progress: Progress = { shown: 0, cursor, writing: Promise.resolve(), stopping: false };
  // Behind a pager, Ctrl-C is the pager's.
  const stopAutosave = cursorFile && autosaveCursor(cursorFile, progress, { onSignals: query.follow || !isatty(1) });
  try {
    const isComplete = await Promise.race([
      printEvents(job, printer, terminal, progress),
      once(terminal.gone, 'abort'),
    ]);
    if (terminal.gone.aborted || progress.stopping) return 0;
    const foundNothing = progress.shown === 0 && hasSearched(job);
    if (isComplete) progress.cursor = finalCursor(job, progress);
    // Advance the cursor, or every run would repeat the warning that entries after it were vacuumed.
    else if (progress.shown === 0) progress.cursor = furthestCursor(job, progress);
    const noEntries = progress.shown === 0 && !job.quiet ? '-- No entries --\n' : '';
    const cursorLine = job.showCursor && progress.cursor ? `-- cursor: ${progress.cursor}\n` : '';
    await terminal.write(bytesFromText(noEntries + cursorLine));
    if (!terminal.gone.aborted) progress.cursor = furthestCursor(job, progress);
    return isComplete && !foundNothing ? 0 : 1;
  } finally {
    stopAutosave?.();
  }
}

/** Resolves to whether every entry could be read. */
async function printEvents(
  { query, events, boots }: ShowJob,
  printer: Printer,
  terminal: Terminal,
  progress: Progress,
): Promise<boolean> {
  let isComplete = true;
  for await (const event of events) {
    if (terminal.gone.aborted || progress.stopping) break;
    switch (event.kind) {
      case 'warning':
        note(event.message);
        isComplete = false;
        break;
      case 'caught-up':
        if (query.follow) progress.cursor = event.cursor;
        else progress.endCursor = event.cursor;
        break;
      case 'entries':
        if (event.entries.length === 0) break;
        await boots?.prepare(event.entries);
        if (progress.stopping) return isComplete;
        progress.writing = writeEntries(event.entries, printer, terminal, progress);
        await progress.writing;
        event.release?.();
    }
  }
  return isComplete;
}

async function writeEntries(
  entries: EntryList,
  printer: Printer,
  terminal: Terminal,
  progress: Progress,
): Promise<void> {
  await terminal.write(printer.format(entries));
  if (terminal.gone.aborted) return;
  progress.shown += entries.length;
  progress.cursor = formatCursor(entries.at(-1)!);
}

/** Like grep, -g fails if it finds nothing; but not if there was nothing new to search. */
function hasSearched({ query: { pattern, limit, start, order, reverse }, newest }: ShowJob): boolean {
  if (!pattern || limit?.count === 0) return false;
  return start?.inclusive !== false || order === 'time' || reverse === true || isPast(newest, start.cursor);
}

/** -n 0 stands at the end of the journal, and -g moves past the entries that it has ruled out. */
function finalCursor({ query: { start, limit, reverse }, newest }: ShowJob, { cursor }: Progress): string | undefined {
  const reachedEnd = limit?.count === 0 ? !start : !limit && !reverse;
  const end = newest && reachedEnd && (cursor === undefined || isPast(newest, cursor)) ? newest : undefined;
  return end ? formatCursor(end) : cursor;
}

/** Also skips the entries that the filters excluded, so that a vacuum of those causes no warning at the next run. */
function furthestCursor({ query: { limit } }: ShowJob, { cursor, endCursor, shown }: Progress): string | undefined {
  if (endCursor === undefined || (limit?.keep === 'head' && shown >= limit.count)) return cursor;
  if (cursor === undefined) return endCursor;
  const end = parseCursor(endCursor);
  const last = parseCursor(cursor);
  return arrivedAfter(end, last) ? formatCursor({ ...end, realtimeUs: last.realtimeUs }) : cursor;
}

function isPast(entry: StoredEntry | undefined, cursor: string): boolean {
  return entry !== undefined && arrivedAfter(entry, parseCursor(cursor));
}
