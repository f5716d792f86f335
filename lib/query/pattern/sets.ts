// journalctl runs PCRE2 on bytes with the C locale's tables: only ASCII has letters, digits and cases.
import type { ByteSet } from './tree.ts';

export const allBytes: ByteSet = (1n << 256n) - 1n;

export function byteRange(first: number, last = first): ByteSet {
  return (1n << BigInt(last + 1)) - (1n << BigInt(first));
}

export function complement(set: ByteSet): ByteSet {
  return allBytes ^ set;
}

export function bytesMatching(pattern: RegExp): ByteSet {
  let set = 0n;
  for (let byte = 0; byte < 256; byte++) if (pattern.test(String.fromCharCode(byte))) set |= byteRange(byte);
  return set;
}

const upperCase = byteRange(0x41, 0x5a);
const lowerCase = byteRange(0x61, 0x7a);

export function withBothCases(set: ByteSet): ByteSet {
  return set | ((set & upperCase) << 32n) | ((set & lowerCase) >> 32n);
}

/** The runs of consecutive members, in order. */
export function rangesOf(set: ByteSet): [first: number, last: number][] {
  const bits = [...set.toString(2)].reverse().join('');
  return [...bits.matchAll(/1+/g)].map((run) => [run.index, run.index + run[0].length - 1]);
}

export const notNewline = complement(byteRange(0x0a));

export const posixClasses: ReadonlyMap<string, RegExp> = new Map(
  Object.entries({
    alnum: /[A-Za-z0-9]/,
    alpha: /[A-Za-z]/,
    ascii: /[\0-\x7f]/,
    blank: /[ \t]/,
    cntrl: /[\0-\x1f\x7f]/,
    digit: /\d/,
    graph: /[!-~]/,
    lower: /[a-z]/,
    print: /[ -~]/,
    punct: /[!-/:-@[-`{-~]/,
    space: /[ \t-\r]/,
    upper: /[A-Z]/,
    word: /\w/,
    xdigit: /[0-9A-Fa-f]/,
  }),
);

/** By the escape's letter; its capital means the complement. */
export const escapeClasses: ReadonlyMap<string, RegExp> = new Map(
  Object.entries({ d: /\d/, h: /[ \t\xa0]/, s: /[ \t-\r]/, v: /[\n-\r\x85]/, w: /\w/ }),
);
