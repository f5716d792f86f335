import { isatty } from 'node:tty';
import { type Bytes, bytesFromText, detachBytes } from '../../../lib/base/bytes.ts';
import { WaxlogError } from '../../../lib/base/error.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import type { Field } from '../../../lib/formats/entry.ts';
import { isAuditEntry, isAuditFieldName } from '../../../lib/query/audit.ts';
import type { JournalReader } from '../../../lib/query/query.ts';
import { allOf, anyOf } from '../../../lib/selection/filters.ts';
import type { Scope } from '../../../lib/selection/scope.ts';
import { escapeBytes } from '../output/printable.ts';
import type { Terminal } from '../output/terminal.ts';
import { filteredQuery } from '../show/filtered-query.ts';

type Batches = AsyncIterable<readonly Bytes[]>;

/** Bounds the values remembered in order to list each once; each counts with its overhead in a Set. */
const maxDistinctBytes = 256 * mebibyte;
const setEntryBytes = 64;

/** The fields that say who logged an entry. */
const originName =
  /^(_(HOSTNAME|BOOT_ID|MACHINE_ID|NAMESPACE|COMM|EXE|PID)|SYSLOG_(IDENTIFIER|PID)|(_K8S|CONTAINER)_\w+|\w*(UNIT|SLICE))$/;

export async function* listFieldNames(reader: JournalReader, scope: Scope): Batches {
  if (isWholeJournal(scope)) yield (await reader.fieldNames()).map(bytesFromText).sort();
  else yield* scanDistinct(reader, scope, ({ name }) => name as Bytes);
}

export function listFieldValues(reader: JournalReader, scope: Scope, name: string): Batches {
  if (isWholeJournal(scope)) return reader.fieldValues(name);
  // Audit log entries are hidden unless a filter names them. Asking for one of their fields counts as naming them.
  const filters = isAuditFieldName(name) ? [...scope.filters, anyOf(allOf(), isAuditEntry)] : scope.filters;
  return scanDistinct(reader, { ...scope, filters }, (field) => (field.name === name ? field.value : undefined));
}

function isWholeJournal({ filters, predicates }: Scope): boolean {
  return filters.length + predicates.length === 0;
}

/** A reader can list values only for the whole journal, so a part of it is scanned entry by entry. */
async function* scanDistinct(reader: JournalReader, scope: Scope, pick: (field: Field) => Bytes | undefined): Batches {
  const seen = new Set<Bytes>();
  let seenBytes = 0;
  for await (const event of filteredQuery(
    reader,
    { filter: allOf(...scope.filters), order: 'arrival' },
    scope.predicates,
  )) {
    if (event.kind === 'warning') throw new WaxlogError('corrupt', event.message);
    if (event.kind !== 'entries') continue;
    const picked = new Set([...event.entries].flatMap(({ fields }) => fields.flatMap((field) => pick(field) ?? [])));
    const fresh = [...picked].filter((value) => !seen.has(value));
    for (const value of fresh) {
      seen.add(detachBytes(value));
      seenBytes += value.length + setEntryBytes;
    }
    yield fresh;
    if (seenBytes > maxDistinctBytes) {
      throw new WaxlogError(
        'limit',
        'the field has too many values to list; use -o cat --output-fields=FIELD | sort -u',
      );
    }
  }
}

/** Whether to escape controls. A pipe gets most fields unchanged, as from journalctl, since some have several lines. */
export function escapesValuesOf(name: string): boolean {
  return isatty(1) || originName.test(name);
}

/** One to a line. */
export async function printValues(
  batches: Batches,
  terminal: Terminal,
  { escapes, count }: { escapes: boolean; count: number },
): Promise<void> {
  let remaining = count;
  for await (const batch of batches) {
    const values = batch.slice(0, remaining);
    await terminal.write(values.map((value) => `${escapes ? escapeBytes(value) : value}\n`).join('') as Bytes);
    remaining -= values.length;
    if (remaining === 0 || terminal.gone.aborted) return;
  }
}
