import { type Bytes, bytesToText, sliceBytes } from '../base/bytes.ts';
import { quote } from '../base/error.ts';
import { type Field, isFieldName } from '../formats/entry.ts';
import { usageError } from '../os/options.ts';
import type { Filter } from '../query/query.ts';
import { anyOf, matchFields } from './filters.ts';
import { fieldsOfPath } from './paths.ts';

/** Wider than `isFieldName`: journalctl lets one ask for a name that no entry can have, and finds nothing. */
export function isMatchName(name: string): boolean {
  return /^(?!__)[A-Z0-9_]+$/.test(name);
}

/** Reads the operands: `FIELD=VALUE` and paths, in groups that `+` separates. */
export function parseMatches(operands: readonly Bytes[]): Filter | undefined {
  if (operands.length === 0) return undefined;
  const groups: Field[][] = [[]];
  for (const operand of operands) {
    if (operand === '+') groups.push([]);
    else groups.at(-1)!.push(...(operand.startsWith('/') ? fieldsOfPath(bytesToText(operand)) : [parseMatch(operand)]));
  }
  if (groups.some((group) => group.length === 0)) throw usageError("'+' needs a match on each side");
  return anyOf(...groups.filter((group) => group.every(({ name }) => isFieldName(name))).map(matchFields));
}

function parseMatch(operand: Bytes): Field {
  const equals = operand.indexOf('=');
  const name = operand.slice(0, Math.max(equals, 0));
  if (!isMatchName(name)) {
    const cause = `${quote(bytesToText(operand))} is neither FIELD=VALUE, with the field in capitals, nor an absolute path`;
    throw usageError(equals < 0 ? `${cause} (for a unit use -u, for a tag -t, for text -g)` : cause);
  }
  return { name, value: sliceBytes(operand, equals + 1) };
}
