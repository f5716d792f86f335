import { emptyBytes } from '../../lib/base/bytes.ts';
import type { Template } from '../../lib/formats/frame/frame.ts';
import { jsonEntry } from '../../lib/formats/json-entry.ts';
import { lineBreakField, type LineHandler } from '../../lib/formats/lines.ts';
import type { JournalFeed } from '../frontend/journal-feed.ts';
import type { Settings } from './settings.ts';

/** Makes an entry of each line. */
export function lineLogger(journal: JournalFeed, { fields, readsJson }: Settings): LineHandler {
  const whole: Template = [...fields, { name: 'MESSAGE' }];
  const part: Template = [...whole, lineBreakField];
  const values = [emptyBytes];
  let isRestOfLine = false;
  return (line, continues) => {
    const entry = readsJson && !continues && !isRestOfLine ? jsonEntry(line, fields) : undefined;
    isRestOfLine = continues;
    values[0] = line;
    if (entry) journal.writer?.add(entry);
    else journal.writer?.addValues(continues ? part : whole, values);
  };
}
