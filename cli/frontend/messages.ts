import { getSystemErrorMap } from 'node:util';
import { type Bytes, bytesToText } from '../../lib/base/bytes.ts';
import { codeOf, escapeControls, messageOf } from '../../lib/base/error.ts';
import { printError } from '../print-error.ts';

/** One line on stderr. */
export function warn(tool: string, message: string): void {
  printError(`waxlog ${tool}: ${escapeControls(message)}`);
}

/** A system error in the C library's manner, such as `No such file or directory`. */
export function strerror(error: unknown): string {
  const text = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1];
  if (codeOf(error) === 'EISDIR') return 'Is a directory';
  return text ? text[0]!.toUpperCase() + text.slice(1) : messageOf(error);
}

export function quoteArgument(argument: string): string {
  return `'${bytesToText(argument as Bytes)}'`;
}
