import { type Bytes, bytesFromText } from '../base/bytes.ts';
import { usageError } from '../os/options.ts';

const unitSuffix = /.\.(service|socket|target|device|mount|automount|swap|timer|path|slice|scope)$/;
const globCharacter = /[*?[]/;

const characterClasses = new Map(
  Object.entries({
    alnum: 'A-Za-z0-9',
    alpha: 'A-Za-z',
    digit: '0-9',
    lower: 'a-z',
    upper: 'A-Z',
    xdigit: '0-9A-Fa-f',
    punct: '!-/:-@\\[-`{-~',
  }),
);

export function isGlob(name: string): boolean {
  return globCharacter.test(name);
}

/** What systemd makes of a typed name: `nginx` is `nginx.service`, `/home` is `home.mount`, and a glob stays one. */
export function completeUnitName(typed: string): Bytes {
  if (typed === '') throw usageError('a unit name cannot be empty');
  const name = bytesFromText(typed);
  const steps = name.split('/').filter((step) => step !== '' && step !== '.');
  if (name.startsWith('/') && !steps.includes('..')) return unitOfPath(steps);
  const escaped = name.replaceAll('/', '-').replace(/[^\w:.\\@*?[\]!-]/g, hexEscape);
  if (isGlob(escaped)) return escaped as Bytes;
  const plain = escaped.replace(/[\]!]/g, hexEscape);
  return (unitSuffix.test(plain) ? plain : `${plain}.service`) as Bytes;
}

function unitOfPath(steps: readonly string[]): Bytes {
  const escaped = steps.join('/').replace(/^\.|[^\w:./]/g, hexEscape);
  const isDevice = steps.length > 1 && (steps[0] === 'dev' || steps[0] === 'sys');
  return `${escaped.replaceAll('/', '-') || '-'}.${isDevice ? 'device' : 'mount'}` as Bytes;
}

function hexEscape(character: string): string {
  return `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
}

/** A shell glob in which a backslash is an ordinary character, as it is in unit names. */
export function compileGlob(glob: string): RegExp {
  const source = glob.replace(/(\*+)|(\?)|\[(!?)(\]?(?:\[:\w+:\]|[^\]])+|\])\]|\W/g, (...found: string[]) => {
    const [text, star, question, negation, members] = found;
    if (star || question) return star ? '.*' : '.';
    return members ? `[${negation ? '^' : ''}${setSource(members)}]` : hexEscape(text!);
  });
  return new RegExp(`^${source}$`, 's');
}

function setSource(members: string): string {
  return members.replace(/\[:(\w+):\]|(.)-(.)|./g, (text, name?: string, from?: string, to?: string) => {
    if (name) return characterClasses.get(name) ?? '';
    if (from && to) return from <= to ? `${hexEscape(from)}-${hexEscape(to)}` : '';
    return hexEscape(text);
  });
}
