import { type Bytes, bytesFromText } from '../../base/bytes.ts';
import { quote, WaxlogError } from '../../base/error.ts';
import { maxPatternLength } from '../../base/limits.ts';
import type { Pattern } from '../query.ts';
import { highByteShift, translate } from './emit.ts';
import { requiredLiterals } from './literals.ts';
import { parsePattern } from './parse.ts';
import { compilePrefilter, type Prefilter } from './prefilter.ts';
import { badPattern } from './tree.ts';

export interface CompiledPattern {
  test(message: Bytes): boolean;
  /** The first match, in bytes. */
  find(message: Bytes): [start: number, end: number] | undefined;
  /** Every matching message contains all of these, once its ASCII letters are in lower case. */
  readonly literals: Bytes[];
  /** A quicker test that passes every matching message and few others, where the pattern allows one. */
  prefilter(): Prefilter | undefined;
}

/** Compiles a PCRE2 pattern with the meaning it has in `journalctl -g`. Matching may backtrack for any length of time. */
export function compilePattern(pattern: Pattern): CompiledPattern {
  try {
    return compile(pattern);
  } catch (error) {
    if (!(error instanceof WaxlogError)) throw error;
    throw badPattern(`bad pattern ${quote(pattern.text)}: ${error.message}`);
  }
}

function compile({ text, ignoreCase }: Pattern): CompiledPattern {
  if (text.length > maxPatternLength) throw badPattern(`it is over the limit of ${maxPatternLength} characters`);
  const tree = parsePattern(bytesFromText(text), ignoreCase);
  const { source, foldsCase, keepGroups } = translate(tree);
  const expression = nativeExpression(source, (foldsCase ? 'i' : '') + (keepGroups.length > 0 ? 'd' : ''));
  const subject = foldsCase ? shiftHighBytes : (message: Bytes) => message;
  return {
    test: (message) => expression.test(subject(message)),
    find(message) {
      const found = expression.exec(subject(message));
      if (!found) return undefined;
      const start = Math.max(found.index, ...keepGroups.map((group) => found.indices![group]?.[0] ?? 0));
      return [start, found.index + found[0].length];
    },
    literals: requiredLiterals(tree.root),
    prefilter: () => compilePrefilter(tree.root),
  };
}

function nativeExpression(source: string, flags: string): RegExp {
  try {
    const expression = new RegExp(source, flags);
    // V8 compiles on first use, and only then finds a pattern too large.
    new RegExp(`^(?=x)(?:${source})`, flags).test('');
    return expression;
  } catch {
    throw badPattern('it is too large to compile; split it into several queries');
  }
}

function shiftHighBytes(message: Bytes): string {
  return message.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(byte.charCodeAt(0) + highByteShift));
}
