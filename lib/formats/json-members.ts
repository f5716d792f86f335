import { type Bytes, bytesFromText, sliceBytes } from '../base/bytes.ts';

/** A nested object's members have its key and a dot before their own. */
export type Member = readonly [key: Bytes, value: Bytes];

/** Deeper objects stay JSON text: their keys would hardly fit a field's name. */
const maxDepth = 8;

const objectStart = /^(?:\xef\xbb\xbf)?[ \t\r]*\{/;
const escapes = /\\ud[89ab]..\\ud[c-f]..|\\u....|\\./gi;

/**
 * The members of a line that is one JSON object, in order and with repeats. Strings are unescaped; numbers, arrays and
 * the rest keep their text. JSON.parse alone would round numbers, drop repeats and mix up escapes with bytes.
 */
export function jsonMembers(line: Bytes): Member[] | undefined {
  const start = objectStart.exec(line)?.[0].length;
  if (start === undefined || !isJson(line.slice(start - 1))) return undefined;
  const members: Member[] = [];
  readObject(line, start, '', 1, members);
  return members;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

// What follows relies on the line being valid JSON. Each function returns the position after what it has read.

function readObject(line: Bytes, start: number, prefix: string, depth: number, members: Member[]): number {
  let at = skipSeparators(line, start);
  while (line[at] !== '}') {
    const keyEnd = skipString(line, at);
    const key = (prefix + stringValue(line, at, keyEnd)) as Bytes;
    const valueStart = skipSeparators(line, keyEnd);
    if (line[valueStart] === '{' && depth < maxDepth && line[skipSeparators(line, valueStart + 1)] !== '}') {
      at = readObject(line, valueStart + 1, `${key}.`, depth + 1, members);
    } else {
      at = skipValue(line, valueStart);
      members.push([key, (line[valueStart] === '"' ? stringValue : sliceBytes)(line, valueStart, at)]);
    }
    at = skipSeparators(line, at);
  }
  return at + 1;
}

function skipSeparators(line: Bytes, at: number): number {
  while (line[at] === ',' || line[at] === ':' || line.charCodeAt(at) <= 32) at++;
  return at;
}

function skipString(line: Bytes, at: number): number {
  for (at++; line[at] !== '"'; at++) if (line[at] === '\\') at++;
  return at + 1;
}

function skipValue(line: Bytes, at: number): number {
  for (let depth = 0; ;) {
    const character = line[at]!;
    if (depth === 0 && (character === ',' || character === '}' || character <= ' ')) return at;
    if (character === '{' || character === '[') depth++;
    if (character === '}' || character === ']') depth--;
    at = character === '"' ? skipString(line, at) : at + 1;
  }
}

function stringValue(line: Bytes, start: number, end: number): Bytes {
  const text = sliceBytes(line, start + 1, end - 1);
  if (!text.includes('\\')) return text;
  return text.replace(escapes, (escape) => bytesFromText(JSON.parse(`"${escape}"`) as string)) as Bytes;
}
