import type { Journal } from '../../collector/journal.ts';
import type { Asked } from '../../collector/web/backend.ts';
import { collect } from '../../lib/base/batches.ts';
import { bytesFromText } from '../../lib/base/bytes.ts';
import { quote, WaxlogError } from '../../lib/base/error.ts';
import { nowUs } from '../../lib/os/clock.ts';
import { type Arguments, hasOption, type Option, parseArguments } from '../../lib/os/options.ts';
import { namedZone, utcZone } from '../../lib/os/time-zone.ts';
import { isMatchName } from '../../lib/selection/matches.ts';
import { type JournalLookup, readSelection, resolveSelection } from '../../lib/selection/selection.ts';
import { allOptions } from '../command.ts';
import { command as journalctl } from '../journalctl/command.ts';
import { filterOptionSpecs } from '../journalctl/option-specs.ts';
import { splitWords } from './split-words.ts';

/** Other options would read the collector's files, refer to its user or machine, or only format terminal output. */
const allowedOptions = [
  ...filterOptionSpecs.map(({ name }) => name),
  'machine',
  'namespace',
  'follow',
  'reverse',
].filter((name) => name !== 'user-unit');

/** Globs are matched on the collector's main thread, and the time grows exponentially with the number of stars. */
const maxStars = 3;

/** Reads the web page's search box with journalctl's own code. */
export async function readSearch(
  line: string,
  zoneName: string,
  journal: Journal,
  signal: AbortSignal,
): Promise<Asked> {
  const words = splitWords(line.replace(/^\s*(sudo\s+)?(waxlog\s+)?journalctl(\s|$)/, ''));
  const parsed = withPlainText(parseArguments(words, allOptions(journalctl)));
  checkAllowed(parsed);
  const zone = zoneName === 'UTC' ? utcZone : namedZone(zoneName);
  if (!zone) throw refusal(`the collector does not know the time zone ${quote(zoneName)}; choose UTC`);
  const selection = readSelection({ ...parsed, operands: parsed.operands.map(bytesFromText) }, nowUs(), zone);
  const lookup: JournalLookup = {
    fieldValues: (name) => journal.fieldValues(name, signal),
    boots: () => collect(journal.boots(signal)),
  };
  const { filter, predicates } = await resolveSelection(lookup, selection, false);
  if (predicates.length > 0)
    throw refusal('on this page, --namespace takes one name or *; use waxlog journalctl for the rest');
  const { pattern, sinceUs, untilUs } = selection;
  return { filter, pattern, sinceUs, untilUs, follow: hasOption(parsed, 'follow') };
}

/** An operand that is neither a match nor a path becomes text to search for, as people expect of a search box. */
function withPlainText(parsed: Arguments): Arguments {
  const isText = (word: string): boolean =>
    word !== '+' && !word.startsWith('/') && !isMatchName(word.slice(0, Math.max(0, word.indexOf('='))));
  const text = parsed.operands.filter(isText).join(' ');
  if (text === '' || hasOption(parsed, 'grep')) return parsed;
  const grep = { name: 'grep', value: text.replace(/[\\^$.|?*+()[\]{}]/g, '\\$&') };
  return { options: [...parsed.options, grep], operands: parsed.operands.filter((word) => !isText(word)) };
}

function checkAllowed({ options, operands }: Arguments): void {
  const path = operands.find((word) => word.startsWith('/'));
  if (path !== undefined) {
    throw refusal(`${quote(path)} would be looked up on the collector; match _EXE=PATH, or find the text with -g`);
  }
  const forbidden = options.find(({ name }) => !allowedOptions.includes(name));
  if (forbidden)
    throw refusal(`--${forbidden.name} does not work on this page; leave it out, or use 'waxlog journalctl'`);
  if (options.some(({ name, value }) => name === 'machine' && value === '.host')) {
    throw refusal('-M .host would mean the collector; name a host');
  }
  if (options.filter(({ name }) => name === 'unit').some(hasManyStars)) {
    throw refusal(`on this page, a unit's glob has at most ${maxStars} stars; give several with -u`);
  }
}

function hasManyStars({ value = '' }: Option): boolean {
  return (value.match(/\*+/g)?.length ?? 0) > maxStars;
}

function refusal(message: string): WaxlogError {
  return new WaxlogError('usage', message);
}
