import { type Bytes, bytesFromBuffer } from '../../../lib/base/bytes.ts';

/** A piece of SQL. Only this file makes one, so no text from outside can be part of a statement but as a literal. */
class Sql {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  toString(): string {
    return this.#text;
  }
}

export type { Sql };

export function sql(parts: TemplateStringsArray, ...values: readonly (Sql | number)[]): Sql {
  return new Sql(parts.reduce((text, part, at) => text + spell(values[at - 1]!) + part));
}

/** Old servers have no query parameters. Every byte that could mean anything to a parser is written in hex. */
export function literal(value: Bytes | Uint8Array): Sql {
  const bytes = typeof value === 'string' ? value : bytesFromBuffer(value);
  return new Sql(`'${bytes.replace(/[^\w=]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`)}'`);
}

export function isIdentifier(name: string): boolean {
  return /^\w[\w-]{0,127}$/.test(name);
}

export function identifier(name: string): Sql {
  if (!isIdentifier(name)) throw new RangeError(`${JSON.stringify(name)} cannot be a name in SQL`);
  return new Sql(`\`${name}\``);
}

export function list(items: readonly (Sql | number)[]): Sql {
  return new Sql(items.map(spell).join(', '));
}

export const always = sql`1`;
export const never = sql`0`;

export function allOf(conditions: readonly (Sql | undefined)[]): Sql {
  return conditions.includes(never) ? never : combine(conditions, 'AND', always);
}

export function anyOf(conditions: readonly (Sql | undefined)[]): Sql {
  return conditions.includes(always) ? always : combine(conditions, 'OR', never);
}

export function not(condition: Sql): Sql {
  return condition === never ? always : condition === always ? never : sql`(NOT ${condition})`;
}

export function isIn(expression: Sql, values: readonly (Sql | number)[]): Sql {
  return values.length === 0 ? never : sql`(${expression} IN (${list(values)}))`;
}

export function isBetween(expression: Sql, low: number, high: number): Sql {
  return low > high ? never : sql`(${expression} >= ${low} AND ${expression} <= ${high})`;
}

function combine(conditions: readonly (Sql | undefined)[], word: string, neutral: Sql): Sql {
  const parts = conditions.filter((part): part is Sql => part !== undefined && part !== neutral);
  return parts.length <= 1 ? (parts[0] ?? neutral) : new Sql(`(${parts.join(` ${word} `)})`);
}

function spell(value: Sql | number): string {
  if (typeof value === 'number' && !Number.isSafeInteger(value)) throw new RangeError(`${value} is no whole number`);
  return value.toString();
}
