import { type Bytes, bytesFromText } from '../base/bytes.ts';
import { hexEscapes } from '../base/error.ts';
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
  const components = name.split('/').filter((component) => component !== '' && component !== '.');
  if (name.startsWith('/') && !components.includes('..')) return unitOfPath(components);
  const escaped = name.replaceAll('/', '-').replace(/[^\w:.\\@*?[\]!-]/g, hexEscapes);
  if (isGlob(escaped)) return escaped as Bytes;
  const plain = escaped.replace(/[\]!]/g, hexEscapes);
  return (unitSuffix.test(plain) ? plain : `${plain}.service`) as Bytes;
}

function unitOfPath(components: readonly string[]): Bytes {
  const escaped = components.join('/').replace(/^\.|[^\w:./]/g, hexEscapes);
  const isDevice = components.length > 1 && (components[0] === 'dev' || components[0] === 'sys');
  return `${escaped.replaceAll('/', '-') || '-'}.${isDevice ? 'device' : 'mount'}` as Bytes;
}

/** A shell glob in which a backslash is an ordinary character, as it is in unit names. */
export function compileGlob(glob: string): RegExp {
  const source = glob.replace(/(\*+)|(\?)|\[(!?)(\]?(?:\[:\w+:\]|[^\]])+|\])\]|\W/g, (...found: string[]) => {
    const [text, star, question, negation, members] = found;
    if (star || question) return star ? '.*' : '.';
    return members ? `[${negation ? '^' : ''}${setSource(members)}]` : hexEscapes(text!);
  });
  return new RegExp(`^${source}$`, 's');
}

function setSource(members: string): string {
  return members.replace(/\[:(\w+):\]|(.)-(.)|./g, (text, name?: string, from?: string, to?: string) => {
    if (name) return characterClasses.get(name) ?? '';
    if (from && to) return from <= to ? `${hexEscapes(from)}-${hexEscapes(to)}` : '';
    return hexEscapes(text);
  });
}
