import { bidiControls } from './bidi.ts';

/** One line of JSON for scripts, with keys in snake case. An undefined value is left out, or becomes `absent`. */
export function formatJson(object: object, absent?: null): string {
  const line = JSON.stringify(object, (_, value: unknown) =>
    value === undefined ? absent : renameKeys(value, snakeCase),
  );
  return escapeJsonControls(line);
}

const rawControls = new RegExp(`[\\x7f-\\x9f${bidiControls}]`, 'g');

/** JSON.stringify leaves these control characters raw, and some terminals obey them. */
export function escapeJsonControls(json: string): string {
  return json.replace(rawControls, (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** The reverse of `formatJson`. */
export function parseJson(text: string): unknown {
  return JSON.parse(text, (_, value: unknown) => renameKeys(value, camelCase));
}

const snakeCase = (key: string): string => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
const camelCase = (key: string): string => key.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());

function renameKeys(value: unknown, rename: (key: string) => string): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [rename(key), item]));
}
