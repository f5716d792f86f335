import { type Bytes, bytesFromText } from '../base/bytes.ts';
import type { Field } from '../formats/entry.ts';
import type { Filter } from '../query/query.ts';

export function matchBytes(name: string, values: readonly Bytes[]): Filter {
  return { kind: 'match', name, values: [...new Set(values)] };
}

export function matchText(name: string, ...values: readonly (string | number)[]): Filter {
  return matchBytes(name, values.map(String).map(bytesFromText));
}

export function allOf(...filters: Filter[]): Filter {
  return filters.length === 1 ? filters[0]! : { kind: 'all', filters };
}

export function anyOf(...filters: Filter[]): Filter {
  return filters.length === 1 ? filters[0]! : { kind: 'any', filters };
}

/** Values of one field are alternatives; different fields must all match. */
export function matchFields(fields: readonly Field[]): Filter {
  const values = new Map<string, Bytes[]>(fields.map(({ name }) => [name, []]));
  for (const { name, value } of fields) values.get(name)!.push(value);
  return allOf(...[...values].map(([name, alternatives]) => matchBytes(name, alternatives)));
}
