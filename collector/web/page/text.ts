import { type Child, element } from './dom.ts';

// Log values as text that cannot pose as other text.

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
/** Shaped like UTF-8. The decoder has the last word. */
const sequence = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;
/** Valid text has no lone surrogates, so these can stand for the bytes that are not text. */
const strayByteBase = 0xdc00;
/** Controls, what turns or hides text, line and paragraph separators, and stray bytes. */
const unseen = /([\p{Cc}\p{Cf}\p{Zl}\p{Zp}\p{Cs}])/u;
const shortNames: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

export function decode(bytes: string): string {
  return bytes.replace(sequence, (found) => {
    const codes = [...found].map((byte) => byte.charCodeAt(0));
    try {
      return utf8.decode(Uint8Array.from(codes));
    } catch {
      return String.fromCharCode(...codes.map((code) => strayByteBase + code));
    }
  });
}

interface Style {
  /** Keeps line breaks and tabs. */
  readonly isBlock?: boolean;
  /** What to mark, in lower case. */
  readonly literals?: readonly string[];
}

export function visible(text: string, { isBlock, literals = [] }: Style = {}): Child[] {
  return text.split(unseen).flatMap((part, at) => {
    if (at % 2 === 0) return marked(part, literals);
    return isBlock && (part === '\n' || part === '\t') ? part : element('span', 'escape', escapeOf(part));
  });
}

/** For titles, which cannot hold elements. */
export function plain(text: string): string {
  return text.replace(new RegExp(unseen, 'gu'), escapeOf);
}

function escapeOf(character: string): string {
  const code = character.codePointAt(0)!;
  const isByte = code < 0x80 || code >> 8 === strayByteBase >> 8;
  const hex = (isByte ? code & 0xff : code).toString(16);
  return shortNames[character] ?? (isByte ? `\\x${hex.padStart(2, '0')}` : `\\u{${hex}}`);
}

function marked(text: string, literals: readonly string[]): Child[] {
  if (literals.length === 0) return [text];
  const escaped = literals.map((literal) => literal.replace(/[\\^$.|?*+()[\]{}]/g, '\\$&'));
  const parts = text.split(new RegExp(`(${escaped.join('|')})`, 'i'));
  return parts.map((part, at) => (at % 2 === 0 ? part : element('mark', '', part)));
}
