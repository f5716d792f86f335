import { quote, WaxlogError } from '../base/error.ts';
import { facilityNumbers, priorityNames } from '../formats/priority.ts';
import type { Filter } from '../query/query.ts';
import { matchText } from './filters.ts';
import { parseCount } from './option-values.ts';

const maxFacility = 127;

/** Reads `err` (that level or worse) or `notice..err`. All eight levels give no filter, so entries without one show. */
export function parsePriorities(text: string): Filter | undefined {
  const dots = text.indexOf('..');
  const ends = (dots < 0 ? ['0', text] : [text.slice(0, dots), text.slice(dots + 2)]).map(parsePriority);
  const levels = [...priorityNames.keys()].slice(Math.min(...ends), Math.max(...ends) + 1);
  return levels.length < priorityNames.length ? matchText('PRIORITY', ...levels) : undefined;
}

function parsePriority(text: string): number {
  const level = parseCount(text) ?? priorityNames.findIndex((name) => name === text);
  if (priorityNames[level]) return level;
  throw new WaxlogError('usage', `unknown priority ${quote(text)}; use 0 to 7 or ${priorityNames.join(', ')}`);
}

/** Reads lists such as `mail,local0,3`. */
export function parseFacilities(lists: readonly string[]): Filter | undefined {
  const names = lists.flatMap((list) => list.split(',')).filter(Boolean);
  return names.length > 0 ? matchText('SYSLOG_FACILITY', ...names.map(parseFacility)) : undefined;
}

function parseFacility(text: string): number {
  const facility = facilityNumbers.get(text) ?? parseCount(text);
  if (facility !== undefined && facility <= maxFacility) return facility;
  throw new WaxlogError('usage', `unknown facility ${quote(text)}; --facility=help lists them`);
}

export function facilityList(quiet: boolean): string {
  const names = Array.from({ length: Math.max(...facilityNumbers.values()) + 1 }, (_, number) => String(number));
  for (const [name, number] of facilityNumbers) names[number] = name;
  return `${quiet ? '' : 'Available facilities:\n'}${names.join('\n')}\n`;
}
