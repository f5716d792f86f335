import { collect, splitBySize } from '../../base/batches.ts';
import { WaxlogError } from '../../base/error.ts';
import { fieldsBytes } from '../../formats/entry.ts';
import { FrameEntry } from '../../formats/frame/frame-entry.ts';
import { maxBatchBytes } from '../../formats/result-frame.ts';
import type { JournalInfo, JournalReader, Query, QueryEvent } from '../../query/query.ts';
import { listBoots } from './boots.ts';
import { listFieldNames, listFieldValues } from './list-fields.ts';
import { search } from './search.ts';
import type { BlockSource } from './source.ts';
import { endCursorOf, warningsAtStart } from './vacuumed.ts';

/** Runs the query engine on this thread, over blocks that do not change. */
export function readerOver(
  source: BlockSource,
  describe: () => Promise<JournalInfo>,
  close: () => Promise<void>,
): JournalReader {
  return {
    query: (query) => queryEvents(source, query, describe),
    fieldNames: () => collect(listFieldNames(source)),
    fieldValues: (name) => listFieldValues(source, name),
    boots: () => collect(listBoots(source)),
    describe,
    close,
  };
}

async function* queryEvents(
  source: BlockSource,
  query: Query,
  describe: () => Promise<JournalInfo>,
): AsyncGenerator<QueryEvent> {
  if (query.follow) throw new WaxlogError('usage', 'files and stopped stores cannot be followed; drop --follow');
  const { journalId, blocks, isStore } = source;
  const hasCursor = isStore && (query.start !== undefined || query.endCursor);
  const vacuumedThrough = hasCursor ? await vacuumedThroughOf(source, describe) : 0;
  yield* warningsAtStart(query, journalId, vacuumedThrough);
  let isWhole = true;
  for await (const finding of search(source, query)) {
    if (finding.kind === 'warning') {
      isWhole = false;
      yield finding;
    } else {
      const all = finding.hits.map(({ frame, index, sequence }) => new FrameEntry(frame, index, journalId, sequence));
      for (const entries of splitBySize(all, maxBatchBytes, ({ fields }) => fieldsBytes(fields))) {
        yield { kind: 'entries', entries };
      }
    }
  }
  if (isStore && query.endCursor && isWhole)
    yield { kind: 'caught-up', cursor: endCursorOf(query, journalId, blocks, vacuumedThrough) };
}

/** Only the segments know of entries that have moved to a cluster, and how many there were if all are gone. */
async function vacuumedThroughOf({ blocks }: BlockSource, describe: () => Promise<JournalInfo>): Promise<number> {
  const { segments } = await describe();
  return Math.min(...[segments[0], blocks[0]].map((range) => range?.firstSequence ?? Infinity)) - 1;
}
