import { once } from 'node:events';
import { isatty } from 'node:tty';
import { begun } from '../../../lib/base/batches.ts';
import { bytesFromText } from '../../../lib/base/bytes.ts';
import { arrivedAfter } from '../../../lib/formats/cluster-cursor.ts';
import { formatCursor, parseCursor } from '../../../lib/formats/cursor.ts';
import type { EntryList, StoredEntry } from '../../../lib/formats/entry.ts';
import type { JournalReader, Query, QueryEvent } from '../../../lib/query/query.ts';
import { type Arguments, hasOption, optionValue } from '../../../lib/os/options.ts';
import { note } from '../note.ts';
import { detectColours } from '../output/appearance.ts';
import type { OutputOptions } from '../output/options.ts';
import { createPrinter, type Printer, type PrinterExtras } from '../output/printer.ts';
import type { Terminal } from '../output/terminal.ts';
import { resolveSelection, type Selection } from '../../../lib/selection/selection.ts';
import { withReader, withTerminal } from '../session.ts';
import { BootLookup } from './boot-lookup.ts';
import { CursorFile } from './cursor-file.ts';
import { keepCursor, type Progress } from './cursor-autosave.ts';
import { planQuery } from './position.ts';
import { siftedQuery } from './filtered-query.ts';

interface Listing {
  readonly query: Query;
  readonly events: AsyncIterable<QueryEvent>;
  /** The newest entry before the listing began, whatever its message. Looked up only where it is needed. */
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
    const { filter, tests } = await resolveSelection(reader, selection, follow);
    const query = { ...plan, filter };
    const boots = output.quiet || extras.merge ? undefined : new BootLookup(reader);
    const otherBoots = boots?.otherBoots.bind(boots);
    const needsNewest =
      query.order === 'arrival' && !follow && (query.pattern !== undefined || query.limit?.count === 0);
    const newest = needsNewest ? await findNewest(reader, query) : undefined;
    const events = begun(siftedQuery(reader, query, tests));
    // One turn sends the query, and the collector works on it while the output is set up.
    await new Promise(setImmediate);
    const showCursor = hasOption(parsed, 'show-cursor');
    const listing = { query, events, newest, cursorFile, boots, showCursor, quiet: output.quiet };
    return withTerminal(output, follow, (terminal) =>
      print(listing, createPrinter(output, terminal, { ...extras, otherBoots }), terminal),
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

async function print(listing: Listing, printer: Printer, terminal: Terminal): Promise<number> {
  const { query, cursorFile } = listing;
  const cursor = query.start?.inclusive === false ? query.start.cursor : undefined;
  const progress: Progress = { shown: 0, cursor, writing: Promise.resolve(), stopping: false };
  // Behind a pager, Ctrl-C is the pager's.
  const stopKeeping = cursorFile && keepCursor(cursorFile, progress, { onSignals: query.follow || !isatty(1) });
  try {
    const whole = await Promise.race([relay(listing, printer, terminal, progress), once(terminal.gone, 'abort')]);
    if (terminal.gone.aborted || progress.stopping) return 0;
    const foundNothing = progress.shown === 0 && hasSearched(listing);
    if (whole) progress.cursor = finalCursor(listing, progress);
    // Left where it was, the cursor would bring the same warning of a vacuum at every run.
    else if (progress.shown === 0) progress.cursor = furthestCursor(listing, progress);
    const noEntries = progress.shown === 0 && !listing.quiet ? '-- No entries --\n' : '';
    const cursorLine = listing.showCursor && progress.cursor ? `-- cursor: ${progress.cursor}\n` : '';
    await terminal.write(bytesFromText(noEntries + cursorLine));
    if (!terminal.gone.aborted) progress.cursor = furthestCursor(listing, progress);
    return whole && !foundNothing ? 0 : 1;
  } finally {
    stopKeeping?.();
  }
}

/** Resolves to whether every entry could be read. */
async function relay(
  { query, events, boots }: Listing,
  printer: Printer,
  terminal: Terminal,
  progress: Progress,
): Promise<boolean> {
  let whole = true;
  for await (const event of events) {
    if (terminal.gone.aborted || progress.stopping) break;
    if (event.kind === 'warning') {
      note(event.message);
      whole = false;
    } else if (event.kind === 'caught-up') {
      if (query.follow) progress.cursor = event.cursor;
      else progress.endCursor = event.cursor;
    } else if (event.entries.length > 0) {
      await boots?.prepare(event.entries);
      if (progress.stopping) break;
      await (progress.writing = writeEntries(event.entries, printer, terminal, progress));
      event.release?.();
    }
  }
  return whole;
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
function hasSearched({ query: { pattern, limit, start, order, reverse }, newest }: Listing): boolean {
  if (!pattern || limit?.count === 0) return false;
  return start?.inclusive !== false || order === 'time' || reverse === true || isPast(newest, start.cursor);
}

/** -n 0 stands at the end of the journal, and -g moves past the entries that it has ruled out. */
function finalCursor({ query: { start, limit, reverse }, newest }: Listing, { cursor }: Progress): string | undefined {
  const reachedEnd = limit?.count === 0 ? !start : !limit && !reverse;
  const end = newest && reachedEnd && (cursor === undefined || isPast(newest, cursor)) ? newest : undefined;
  return end ? formatCursor(end) : cursor;
}

/** Past the entries that the filters have ruled out too, so that a vacuum of those is no cause for a warning. */
function furthestCursor({ query: { limit } }: Listing, { cursor, endCursor, shown }: Progress): string | undefined {
  if (endCursor === undefined || (limit?.keep === 'head' && shown >= limit.count)) return cursor;
  if (cursor === undefined) return endCursor;
  const end = parseCursor(endCursor);
  const last = parseCursor(cursor);
  return arrivedAfter(end, last) ? formatCursor({ ...end, realtimeUs: last.realtimeUs }) : cursor;
}

function isPast(entry: StoredEntry | undefined, cursor: string): boolean {
  return entry !== undefined && arrivedAfter(entry, parseCursor(cursor));
}
