import { collect, splitBySize } from '../../proto/batches.ts';
import { fieldsBytes } from '../../proto/entry.ts';
import { WaxlogError } from '../../proto/error.ts';
import { FrameEntry } from '../../proto/frame/frame-entry.ts';
import type { JournalInfo, JournalReader, Query, QueryEvent } from '../../proto/query.ts';
import { maxBatchBytes } from '../../proto/result-frame.ts';
import { listBoots, listFieldNames, listFieldValues } from './listings.ts';
import { search } from './search.ts';
import type { BlockSource } from './source.ts';

/** Runs the query engine on this thread, over blocks that do not change. */
export function readerOver(
  source: BlockSource,
  describe: () => Promise<JournalInfo>,
  close: () => Promise<void>,
): JournalReader {
  return {
    query: (query) => queryEvents(source, query),
    fieldNames: () => collect(listFieldNames(source)),
    fieldValues: (name) => listFieldValues(source, name),
    boots: () => collect(listBoots(source)),
    describe,
    close,
  };
}

async function* queryEvents(source: BlockSource, query: Query): AsyncGenerator<QueryEvent> {
  if (query.follow) throw new WaxlogError('usage', 'files and stopped stores cannot be followed; drop --follow');
  for await (const finding of search(source, query)) {
    if (finding.kind === 'warning') yield finding;
    else {
      const all = finding.hits.map(
        ({ frame, index, sequence }) => new FrameEntry(frame, index, source.journalId, sequence),
      );
      for (const entries of splitBySize(all, maxBatchBytes, ({ fields }) => fieldsBytes(fields))) {
        yield { kind: 'entries', entries };
      }
    }
  }
}
