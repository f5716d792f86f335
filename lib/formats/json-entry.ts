import { type Bytes, detachBytes } from '../base/bytes.ts';
import { maxEntryBytes, maxEntryFields, maxFieldNameLength, mebibyte } from '../base/limits.ts';
import { type Field, fieldsBytes, textField } from './entry.ts';
import { jsonMembers } from './json-members.ts';

/** These leave room in an entry for the agent's trusted fields. */
const maxFields = maxEntryFields - 64;
const maxBytes = maxEntryBytes - mebibyte;
/** Keys repeat from line to line, so their names are remembered, up to this many. */
const maxKnownKeys = 4096;

/** In order of preference. */
const messageNames = ['MESSAGE', 'MSG'];
const levelNames = ['PRIORITY', 'LEVEL', 'SEVERITY', 'LOG_LEVEL', 'LEVELNAME', 'LVL'];

/** The words of common logging libraries, and the numbers of syslog, pino and bunyan, for each priority. */
const priorities = new Map(
  [
    '0 emerg emergency',
    '1 alert',
    '2 crit critical fatal panic dpanic 60',
    '3 err error severe 50',
    '4 warning warn 40',
    '5 notice',
    '6 info information informational 30',
    '7 debug trace verbose 20 10',
  ].flatMap((words, level) => words.split(' ').map((word) => [word, textField('PRIORITY', level)] as const)),
);

const knownNames = new Map<Bytes, string>();

/** The entry for a line that is a JSON object, unless it has too much for one. `given` is what every entry has. */
export function jsonEntry(line: Bytes, given: readonly Field[]): Field[] | undefined {
  const members = jsonMembers(line);
  if (!members || members.length > maxFields) return undefined;
  const found = members.map(([key, value]) => ({ name: fieldName(key), value }));
  const message = firstNamed(found, messageNames, () => true);
  const level = firstNamed(found, levelNames, (value) => priorities.has(value.toLowerCase()));
  const priority = level && priorities.get(level.value.toLowerCase());
  const own = priority ? [priority, ...given.filter(({ name }) => name !== 'PRIORITY')] : [...given];
  own.push({ name: 'MESSAGE', value: message?.value ?? line });
  const others = found
    .filter((field) => field !== message && (field !== level || field.name !== 'PRIORITY'))
    .map((field) => (own.some(({ name }) => name === field.name) ? { ...field, name: `JSON_${field.name}` } : field));
  const named = others.filter(({ name }) => name !== '' && name.length <= maxFieldNameLength);
  const fields = [...own, ...named];
  if (message && named.length < others.length) fields.push({ name: 'JSON_LINE', value: line });
  return fields.length <= maxFields && fieldsBytes(fields) <= maxBytes ? fields : undefined;
}

function firstNamed(fields: Field[], names: string[], fits: (value: Bytes) => boolean): Field | undefined {
  for (const name of names) for (const field of fields) if (field.name === name && fits(field.value)) return field;
  return undefined;
}

/** Empty for a key that no name can stand for. */
function fieldName(key: Bytes): string {
  if (key.length > 2 * maxFieldNameLength) return '';
  let name = knownNames.get(key);
  if (name === undefined) {
    name = /[\x80-\xff]/.test(key) ? '' : key.toUpperCase().replace(/\W/g, '_').replace(/^_+/, '');
    if (/^\d/.test(name)) name = `JSON_${name}`;
    if (knownNames.size >= maxKnownKeys) knownNames.clear();
    knownNames.set(detachBytes(key), (name = detachBytes(name as Bytes)));
  }
  return name;
}
