import type { Bytes } from '../base/bytes.ts';
import { quote } from '../base/error.ts';
import { maxTimestampUs } from '../base/limits.ts';
import { fieldValue } from '../formats/entry.ts';
import { type Arguments, hasOption, optionValue, optionValues, usageError } from '../os/options.ts';
import { localZone, type TimeZone } from '../os/time-zone.ts';
import { auditFilterOf, isAuditEntry } from '../query/audit.ts';
import type { Filter, JournalReader, Pattern, Query } from '../query/query.ts';
import { type BootChoice, chooseBoots, isCurrent, readBootChoice } from './boots.ts';
import { allOf, anyOf, matchBytes, matchText } from './filters.ts';
import { groupByHost, hostnamesOf } from './hosts.ts';
import { type KubernetesChoice, resolveKubernetes, readKubernetesChoice } from './kubernetes.ts';
import { parseFacilities, parsePriorities } from './levels.ts';
import { parseMatches } from './matches.ts';
import { parseBoolean } from './option-values.ts';
import { type EntryPredicate, hostsOfMachine, readScope, type Scope } from './scope.ts';
import { parseTime } from './time.ts';
import { completeUnitName } from './unit-name.ts';
import { type UnitChoice, unitFilter } from './units.ts';

/** Which entries the command line asks for. Units and boots are looked up once the journal is open. */
export interface Selection extends Pick<Query, 'pattern' | 'sinceUs' | 'untilUs'> {
  readonly scope: Scope;
  readonly filters: readonly Filter[];
  readonly units: UnitChoice;
  readonly kubernetes: KubernetesChoice;
  readonly boot?: BootChoice;
}

export type JournalLookup = Pick<JournalReader, 'fieldValues' | 'boots'>;

/** The collector applies `filter`, and the client then applies `predicates`. */
export interface ResolvedSelection {
  readonly filter?: Filter;
  readonly predicates: readonly EntryPredicate[];
}

export function readSelection(parsed: Arguments, nowUs: number, zone?: TimeZone): Selection {
  const uid = process.getuid?.() ?? 0;
  const [sinceUs, untilUs] = ['since', 'until'].map((name) => readTime(parsed, name, nowUs, zone));
  if ((sinceUs ?? 0) > (untilUs ?? Infinity)) throw usageError('--since is later than --until');
  return {
    scope: readScope(parsed, uid),
    filters: readFilters(parsed),
    units: readUnits(parsed, uid),
    kubernetes: readKubernetesChoice(parsed),
    boot: readBootChoice(parsed),
    pattern: readPattern(parsed),
    sinceUs,
    untilUs,
  };
}

function readTime(parsed: Arguments, name: string, nowUs: number, zone?: TimeZone): number | undefined {
  const timesUs = optionValues(parsed, name).map((text) => {
    const timeUs = parseTime(text, nowUs, zone ?? localZone());
    if (timeUs !== undefined) return Math.min(timeUs, maxTimestampUs);
    throw usageError(`--${name} takes a time such as '2026-01-05 10:00', yesterday or -2h, not ${quote(text)}`);
  });
  return timesUs.at(-1);
}

function readFilters(parsed: Arguments): Filter[] {
  const identifiers = optionValues(parsed, 'identifier');
  return [
    parseMatches(parsed.operands as Bytes[]),
    identifiers.length > 0 ? matchText('SYSLOG_IDENTIFIER', ...identifiers) : undefined,
    optionValues(parsed, 'priority').map(parsePriorities).at(-1),
    parseFacilities(optionValues(parsed, 'facility')),
    hasOption(parsed, 'dmesg') ? matchText('_TRANSPORT', 'kernel') : undefined,
  ].filter((filter) => filter !== undefined);
}

function readUnits(parsed: Arguments, uid: number): UnitChoice {
  const system = optionValues(parsed, 'unit').map(completeUnitName);
  const user = optionValues(parsed, 'user-unit').map(completeUnitName);
  const onlyUser = hasOption(parsed, 'user') && !hasOption(parsed, 'system');
  return onlyUser ? { system: [], user: [...user, ...system], uid } : { system, user, uid };
}

function readPattern(parsed: Arguments): Pattern | undefined {
  const text = optionValue(parsed, 'grep');
  const forced = parsed.options.filter(({ name }) => name === 'case-sensitive').map(({ value }) => isYes(value));
  return text === undefined ? undefined : { text, ignoreCase: !(forced.at(-1) ?? /[A-Z]/.test(text)) };
}

function isYes(word = 'yes'): boolean {
  const answer = parseBoolean(word);
  if (answer !== undefined) return answer;
  throw usageError(`--case-sensitive takes yes or no, not ${quote(word)}`);
}

export async function resolveSelection(
  reader: JournalLookup,
  selection: Selection,
  follow: boolean,
): Promise<ResolvedSelection> {
  const { scope, boot } = selection;
  const [units, boots, pods] = await Promise.all([
    unitFilter(reader, selection.units),
    boot && resolveBoot(reader, boot, selection, follow),
    resolveKubernetes(reader, selection.kubernetes, follow),
  ]);
  const filters = [...scope.filters, ...selection.filters, ...pods.filters, units, boots?.filter].filter(
    (part) => part !== undefined,
  );
  return {
    filter: filters.length > 0 ? allOf(...filters) : undefined,
    predicates: [...scope.predicates, ...pods.predicates, ...(boots?.predicates ?? [])],
  };
}

async function resolveBoot(
  reader: JournalLookup,
  choice: BootChoice,
  selection: Selection,
  follow: boolean,
): Promise<ResolvedSelection> {
  const { scope, filters } = selection;
  const fleet = groupByHost(await reader.boots());
  const hosts = hostsOfMachine(fleet, scope);
  // A container is no host: its entries carry the boots of the hosts that ran it.
  const chosen = chooseBoots(hosts.length > 0 ? hosts : fleet, choice);
  if (!isCurrent(choice)) return { filter: matchBytes('_BOOT_ID', chosen), predicates: [] };
  if (follow) {
    // Excluding past boots, instead of matching current ones, also shows boots that begin later.
    const past = new Set<Bytes | undefined>(fleet.flatMap((boots) => boots.slice(0, -1)).map(({ bootId }) => bootId));
    return { predicates: past.size > 0 ? [({ fields }) => !past.has(fieldValue(fields, '_BOOT_ID'))] : [] };
  }
  // A host that reports no boots, such as a router, is always in its current one.
  const booted = new Set(fleet.flat().flatMap(hostnamesOf));
  const bootless: Bytes[][] = [];
  for await (const names of reader.fieldValues('_HOSTNAME')) bootless.push(names.filter((name) => !booted.has(name)));
  const current = [matchBytes('_BOOT_ID', chosen), matchBytes('_HOSTNAME', bootless.flat())];
  // Audit log entries have no boot either. They pass only if the command line names them.
  const named = auditFilterOf(allOf(...scope.filters, ...filters));
  if (named) current.push(allOf(isAuditEntry, named));
  return { filter: anyOf(...current), predicates: [] };
}
