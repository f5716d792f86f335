import { type Bytes, bytesFromText } from '../base/bytes.ts';
import { quote } from '../base/error.ts';
import { maxEntryBytes, maxEntryFields, maxFieldNameLength, maxTimestampUs } from '../base/limits.ts';

export interface Field {
  readonly name: string;
  readonly value: Bytes;
}

export interface Entry {
  readonly realtimeUs: number;
  /** Since the boot that `_BOOT_ID` names; 0 if unknown. */
  readonly monotonicUs: number;
  /** In the writer's order; a name may repeat. Entries of one frame share the objects of the fields they share. */
  readonly fields: readonly Field[];
}

/** An entry in a query's answer. */
export interface StoredEntry extends Entry {
  /** 32 hex digits. */
  readonly journalId: string;
  /** Counts the journal's entries from 1, by arrival. */
  readonly sequence: number;
}

/** An array, or what stands in for one without holding an object for each entry. */
export interface EntryList extends Iterable<StoredEntry> {
  readonly length: number;
  at(place: number): StoredEntry | undefined;
}

/** The collector adds this to every entry, from the sender's certificate. */
export const senderFieldName = '_WAXLOG_AGENT';
/** What `_WAXLOG_AGENT` was in the journal that an imported entry came from. */
export const originFieldName = '_WAXLOG_ORIGIN';

const fieldNamePattern = new RegExp(`^(?!__)[A-Z_][A-Z0-9_]{0,${maxFieldNameLength - 1}}$`);

export function isFieldName(name: string): boolean {
  return fieldNamePattern.test(name);
}

const knownNames = new Map<string, string>();

/** Checks a name once, and gives V8's one copy of it, which compares by address. Undefined if it is no field name. */
export function internFieldName(name: string): string | undefined {
  const known = knownNames.get(name);
  if (known !== undefined || !isFieldName(name)) return known;
  if (knownNames.size >= maxEntryFields) knownNames.clear();
  const interned = Object.keys({ [name]: 0 })[0]!;
  knownNames.set(interned, interned);
  return interned;
}

/** Trusted fields come from the kernel or from waxlog; a local writer cannot set them. */
export function isTrustedName(name: string): boolean {
  return name.startsWith('_');
}

/** Only the collector and `import` set these. */
export function isReservedName(name: string): boolean {
  return name.startsWith('_WAXLOG_');
}

export function textField(name: string, text: string | number): Field {
  return { name, value: bytesFromText(String(text)) };
}

/** The first value of a field. */
export function fieldValue(fields: readonly Field[], name: string): Bytes | undefined {
  for (const field of fields) if (field.name === name) return field.value;
  return undefined;
}

export function isTimestamp(microseconds: number): boolean {
  return Number.isInteger(microseconds) && microseconds >= 0 && microseconds <= maxTimestampUs;
}

export function fieldsBytes(fields: readonly Field[]): number {
  let total = 0;
  for (const field of fields) total += field.name.length + field.value.length;
  return total;
}

/** Why these fields cannot form an entry, if they cannot. */
export function fieldsProblem(fields: readonly Field[]): string | undefined {
  if (fields.length === 0) return 'an entry has no fields';
  if (fields.length > maxEntryFields)
    return `an entry has ${fields.length} fields, over the limit of ${maxEntryFields}`;
  const badField = fields.find((field) => !isFieldName(field.name));
  if (badField) return `${quote(badField.name)} is not a field name: use 1 to ${maxFieldNameLength} of A-Z, 0-9 and _`;
  const bytes = fieldsBytes(fields);
  return bytes > maxEntryBytes ? `an entry has ${bytes} bytes, over the limit of ${maxEntryBytes}` : undefined;
}
