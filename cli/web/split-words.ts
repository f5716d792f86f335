import { WaxlogError } from '../../lib/base/error.ts';

/** Splits a line as a shell would by its quotes and backslashes. Nothing is expanded. */
export function splitWords(line: string): string[] {
  const piece = /(\s+)|'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)|([^\s'"\\]+)/sy;
  const words: (string | undefined)[] = [undefined];
  while (piece.lastIndex < line.length) {
    const found = piece.exec(line);
    if (!found)
      throw new WaxlogError('usage', 'a quote or backslash is left open; close it, or put it in other quotes');
    const [, space, single, double, escaped, plain] = found;
    if (space) words.push(undefined);
    else words.push((words.pop() ?? '') + (single ?? double?.replace(/\\(["\\$`])/g, '$1') ?? escaped ?? plain));
  }
  return words.filter((word) => word !== undefined);
}
