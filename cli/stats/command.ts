import { bytesFromText } from '../../lib/base/bytes.ts';
import { escapeControls, quote } from '../../lib/base/error.ts';
import { maxTimestampUs } from '../../lib/base/limits.ts';
import { millisecondUs, parseSpanUs, secondUs } from '../../lib/base/units.ts';
import { isFieldName } from '../../lib/formats/entry.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { type Arguments, hasOption, optionValue, optionValues, usageError } from '../../lib/os/options.ts';
import { localZone, utcZone } from '../../lib/os/time-zone.ts';
import { defaultTop, type Histogram, localOriginUs, maxTop } from '../../lib/query/stats/stats.ts';
import { readSelection } from '../../lib/selection/selection.ts';
import type { Command } from '../command.ts';
import { checkOptions } from '../journalctl/option-checks.ts';
import { filterOptionSpecs, sourceOptionSpecs } from '../journalctl/option-specs.ts';
import { openTerminal } from '../journalctl/output/terminal.ts';
import { withTextOptions } from '../journalctl/text-options.ts';
import { readOutputMode } from '../listing.ts';
import { countEntries } from './count.ts';
import { drawStats } from './draw.ts';
import { statsJson } from './json.ts';

/** About a screenful. */
const maxChosenBuckets = 40;

export const command: Command = {
  usage: '[OPTION]... [FIELD=VALUE | PATH | +]...',
  description: `Count the entries that journalctl would show with the same filters: by the values of a field, over time,
or both. With neither --by nor --every, it counts over time and chooses the span.`,
  options: [
    { name: 'by', value: 'FIELD', help: 'Count each value of this field, with its first and last time' },
    { name: 'every', value: 'SPAN', help: 'Count each span of time: 30s, 5min, 1h, 1d' },
    { name: 'top', value: 'N', help: `List the N most frequent values (default ${defaultTop}), and sum up the rest` },
    { name: 'output', short: 'o', value: 'MODE', help: 'text (the default) or json' },
    { name: 'utc', help: 'Show times, and start days, in UTC' },
    ...filterOptionSpecs,
    ...sourceOptionSpecs.filter(({ name }) => name !== 'merge'),
  ],
  examples: [
    'waxlog stats -p err --since -1d --by _HOSTNAME',
    'waxlog stats -u nginx -g timeout --since today --every 1h',
  ],
  takesBytes: true,
  run: (raw) => run(withTextOptions(raw)),
};

async function run(parsed: Arguments): Promise<number> {
  checkOptions(parsed);
  const mode = readOutputMode(parsed);
  const selection = readSelection(parsed, nowUs());
  const zone = hasOption(parsed, 'utc') ? utcZone : localZone();
  const { offsetSeconds } = zone(Math.floor((selection.sinceUs ?? selection.untilUs ?? nowUs()) / secondUs));
  const counting = {
    by: readBy(parsed),
    top: readTop(parsed),
    histogram: readHistogram(parsed, localOriginUs(offsetSeconds)),
  };
  const stats = await countEntries(parsed, selection, counting);
  const terminal = await openTerminal({ pager: false, pagerEnd: false }, { follow: false });
  const text = mode === 'json' ? statsJson(stats, counting) : drawStats(stats, counting, zone, terminal);
  await terminal.write(bytesFromText(text));
  for (const warning of stats.warnings) console.error(`waxlog stats: ${escapeControls(warning)}`);
  return stats.warnings.length > 0 ? 1 : 0;
}

function readBy(parsed: Arguments): string[] {
  const names = optionValues(parsed, 'by');
  if (names.length > 1) throw usageError('--by takes one field; narrow the other with FIELD=VALUE');
  if (names.every(isFieldName)) return names;
  throw usageError(`--by takes a field name in capitals, such as _HOSTNAME, not ${quote(names[0]!)}`);
}

function readTop(parsed: Arguments): number {
  const text = optionValue(parsed, 'top');
  if (text === undefined) return defaultTop;
  if (!hasOption(parsed, 'by')) throw usageError('--top needs --by');
  if (/^[1-9]\d*$/.test(text) && Number(text) <= maxTop) return Number(text);
  throw usageError(`--top takes a number from 1 to ${maxTop}, not ${quote(text)}`);
}

function readHistogram(parsed: Arguments, originUs: number): Histogram | undefined {
  const text = optionValue(parsed, 'every');
  if (text === undefined) {
    return hasOption(parsed, 'by') ? undefined : { everyUs: secondUs, maxBuckets: maxChosenBuckets, originUs };
  }
  const everyUs = parseSpanUs(text) ?? 0;
  if (everyUs >= millisecondUs && everyUs <= maxTimestampUs) return { everyUs, originUs };
  throw usageError(`--every takes a span from 1ms up, such as 5min or 1h, not ${quote(text)}`);
}
