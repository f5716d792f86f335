import type { Bytes } from '../base/bytes.ts';
import { quote, WaxlogError } from '../base/error.ts';
import type { Filter, JournalReader } from '../query/query.ts';
import { allOf, anyOf, matchBytes, matchText } from './filters.ts';
import { compileGlob, isGlob } from './unit-name.ts';

/** Unit names, with their suffixes, and globs. */
export interface UnitChoice {
  readonly system: readonly Bytes[];
  readonly user: readonly Bytes[];
  /** The owner of the user units. */
  readonly uid: number;
}

type ValueSource = Pick<JournalReader, 'fieldValues'>;

const coredumpMessageId = 'fc2e22bc6ee647b6b90729ab34a250b1';
/** systemd's own limit. Any writer can set UNIT=, and a glob backtracks over a long value. */
const maxUnitNameBytes = 255;

const systemFields = ['_SYSTEMD_UNIT', 'COREDUMP_UNIT', 'UNIT', 'OBJECT_SYSTEMD_UNIT', '_SYSTEMD_SLICE'];
const userFields = systemFields.map((name) => name.replace(/UNIT|SLICE/, 'USER_$&'));

/** What the units logged, and what their manager, the core dump handler and root's daemons logged about them. */
export async function unitFilter(reader: ValueSource, { system, user, uid }: UnitChoice): Promise<Filter | undefined> {
  if (system.length + user.length === 0) return undefined;
  const [systemUnits, userUnits] = await Promise.all([
    expandGlobs(reader, system, systemFields),
    expandGlobs(reader, user, userFields),
  ]);
  if (systemUnits.length + userUnits.length === 0) {
    const globs = [...system, ...user].map(quote).join(' or ');
    throw new WaxlogError('failed', `no unit in the journal matches ${globs}; -F _SYSTEMD_UNIT lists the units`);
  }
  return anyOf(...[...systemTerms(systemUnits), ...userTerms(userUnits, uid)].filter(canMatch));
}

function systemTerms(units: readonly Bytes[]): Filter[] {
  const root = matchText('_UID', 0);
  return [
    matchBytes('_SYSTEMD_UNIT', units),
    matchBytes('_SYSTEMD_SLICE', units.filter(isSlice)),
    allOf(matchBytes('UNIT', units), matchText('_PID', 1)),
    allOf(matchBytes('COREDUMP_UNIT', units), root, matchText('MESSAGE_ID', coredumpMessageId)),
    allOf(matchBytes('OBJECT_SYSTEMD_UNIT', units), root),
  ];
}

function userTerms(units: readonly Bytes[], uid: number): Filter[] {
  const owner = matchText('_UID', uid);
  const ownerOrRoot = matchText('_UID', uid, 0);
  return [
    allOf(matchBytes('_SYSTEMD_USER_UNIT', units), owner),
    allOf(matchBytes('_SYSTEMD_USER_SLICE', units.filter(isSlice)), owner),
    allOf(matchBytes('USER_UNIT', units), owner),
    allOf(matchBytes('COREDUMP_USER_UNIT', units), ownerOrRoot),
    allOf(matchBytes('OBJECT_SYSTEMD_USER_UNIT', units), ownerOrRoot),
  ];
}

function isSlice(unit: Bytes): boolean {
  return unit.endsWith('.slice');
}

function canMatch(filter: Filter): boolean {
  switch (filter.kind) {
    case 'match':
      return filter.values.length > 0;
    case 'all':
      return filter.filters.every(canMatch);
    case 'any':
      return filter.filters.some(canMatch);
  }
}

async function expandGlobs(reader: ValueSource, names: readonly Bytes[], fields: readonly string[]): Promise<Bytes[]> {
  const globs = names.filter(isGlob).map(compileGlob);
  const units = new Set(names.filter((name) => !isGlob(name)));
  for (const field of globs.length > 0 ? fields : []) {
    for await (const values of reader.fieldValues(field)) {
      for (const value of values) {
        if (value.length <= maxUnitNameBytes && globs.some((glob) => glob.test(value))) units.add(value);
      }
    }
  }
  return [...units];
}
