// The parts of a pattern that stand for one byte: escapes and [classes].
import { escapeControls } from '../../base/error.ts';
import type { Scanner } from './scanner.ts';
import { allBytes, byteRange, bytesMatching, complement, escapeClasses, posixClasses, withBothCases } from './sets.ts';
import { badPattern, type ByteSet, unsupported } from './tree.ts';

const namedBytes: Readonly<Record<string, number>> = { a: 7, b: 8, e: 0x1b, f: 0x0c, n: 0x0a, r: 0x0d, t: 9 };
const generalCategory = /^(?:C[cfnos]?|L[lmotu]?|M[cen]?|N[dlo]?|P[cdefios]?|S[ckmo]?|Z[lps]?)$/;
const posixItem = /\[([:.=])((?:\\[\]\\]|(?!\[\1|\\[\]\\])[^\]])*?)\1\]/y;

/** After a backslash: one byte as a number, or a set. */
export function readEscape(scanner: Scanner): number | ByteSet {
  if (scanner.atEnd) throw badPattern('it ends with a backslash; write \\\\ to find one');
  const byte = readNumericEscape(scanner);
  if (byte !== undefined) {
    if (byte > 0xff) throw badPattern('a character code is over \\xff; patterns match bytes, so type the character');
    return byte;
  }
  const letter = String.fromCharCode(scanner.takeByte());
  if (!/[A-Za-z]/.test(letter)) return letter.charCodeAt(0);
  const lower = letter.toLowerCase();
  const members = escapeClasses.get(lower);
  const set = members ? bytesMatching(members) : lower === 'p' ? readProperty(scanner) : undefined;
  if (set !== undefined) return letter === lower ? set : complement(set);
  if (letter in namedBytes) return namedBytes[letter]!;
  throw badPattern(`\\${letter} is not a valid escape here; write \\\\ to find a backslash`);
}

function readNumericEscape(scanner: Scanner): number | undefined {
  const hex = scanner.take(/x(?:\{([0-9A-Fa-f]+)\}|(?!\{)([0-9A-Fa-f]{0,2}))/y);
  if (hex) return parseInt(hex[1] ?? `0${hex[2]}`, 16);
  const octal = scanner.take(/o\{([0-7]+)\}|([0-7]{1,3})/y);
  if (octal) return parseInt(octal[1] ?? octal[2]!, 8);
  const control = scanner.take(/c([ -~])/y);
  return control ? control[1]!.toUpperCase().charCodeAt(0) ^ 0x40 : undefined;
}

/** As in PCRE2 without UTF mode, a byte has the properties of the Latin-1 character with its number. */
function readProperty(scanner: Scanner): ByteSet {
  const found = scanner.take(/\{(\^?)([^}]*)\}|([A-Za-z])/y);
  if (!found) throw badPattern('\\p lacks a property, as in \\p{L}');
  const typed = found[2] ?? found[3]!;
  const name = typed.charAt(0).toUpperCase() + typed.slice(1).toLowerCase();
  if (name !== 'Any' && !generalCategory.test(name)) throw unsupported(`the property \\p{${escapeControls(typed)}}`);
  const set = name === 'Any' ? allBytes : bytesMatching(new RegExp(`\\p{${name}}`, 'u'));
  return found[1] ? complement(set) : set;
}

/** At the `[`. */
export function readClass(scanner: Scanner, ignoreCase: boolean, ignoreBlanks: boolean): ByteSet {
  const bare = scanner.peek(posixItem);
  if (bare) throw badPattern(`${escapeControls(bare[0])} works only inside a class, as in [[:alpha:]]`);
  const ignored = ignoreBlanks ? /[ \t]/y : undefined;
  scanner.takeByte();
  scanner.skip(ignored);
  const negated = !scanner.quoting && scanner.take(/\^/y);
  let set = 0n;
  do set |= readRange(scanner, ignoreCase, ignored);
  while (scanner.quoting || !scanner.take(/\]/y));
  return negated ? complement(set) : set;
}

function readRange(scanner: Scanner, ignoreCase: boolean, ignored?: RegExp): ByteSet {
  const badRange = (): Error => badPattern('a range in a class is out of order or has a set at one end; write \\-');
  const first = readMember(scanner, ignoreCase, ignored);
  if (typeof first !== 'number' && scanner.peek(/-[^\]]/y)) throw badRange();
  scanner.skip(ignored);
  if (typeof first !== 'number') return first;
  const fold = ignoreCase ? withBothCases : (set: ByteSet) => set;
  if (scanner.quoting || !scanner.take(/-/y)) return fold(byteRange(first));
  scanner.skip(ignored);
  if (!scanner.quoting && scanner.peek(/\]/y)) return fold(byteRange(first)) | byteRange(0x2d);
  const last = readMember(scanner, ignoreCase, ignored);
  if (typeof last !== 'number' || last < first) throw badRange();
  scanner.skip(ignored);
  return fold(byteRange(first, last));
}

function readMember(scanner: Scanner, ignoreCase: boolean, ignored?: RegExp): number | ByteSet {
  scanner.skip(ignored);
  if (scanner.atEnd) throw badPattern('a [ has no ]; write \\[ to find a bracket');
  if (scanner.quoting) return scanner.takeByte();
  if (scanner.take(/\\/y)) return readEscape(scanner);
  const posix = scanner.take(posixItem);
  if (!posix) return scanner.takeByte();
  const members = posix[1] === ':' && posixClasses.get(posix[2]!.replace(/^\^/, ''));
  if (!members) throw badPattern(`${escapeControls(posix[0])} is not a POSIX class`);
  const set = ignoreCase ? withBothCases(bytesMatching(members)) : bytesMatching(members);
  return posix[2]!.startsWith('^') ? complement(set) : set;
}
