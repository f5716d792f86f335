import { parse, TomlError } from 'smol-toml';
import { messageOf, WaxlogError } from '../base/error.ts';
import { readText } from './text-file.ts';

/** What a word processor or a web page puts in place of a space or a quote, and looks just like one. */
const lookAlike = /[\u00a0\u2000-\u200b\u2018-\u201f\u202f\u3000\ufeff]/;

/** An error never repeats a line, which may hold a token. */
export function readTomlFile(path: string): Record<string, unknown> {
  let text = '';
  try {
    text = readText(path);
    return parse(text);
  } catch (error) {
    const cause =
      error instanceof TomlError ? `, line ${error.line}: ${explain(error, text)}` : `: ${messageOf(error)}`;
    throw new WaxlogError('usage', `cannot read the settings in ${path}${cause}`);
  }
}

function explain({ line, message }: TomlError, text: string): string {
  const source = text.split('\n')[line - 1] ?? '';
  const odd = lookAlike.exec(source)?.[0].charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  if (odd) return `it holds the character U+${odd}; type a plain space or quote in its place`;
  const cause = message.split('\n')[0]!.replace('Invalid TOML document: ', '');
  return /=\s*[^\s"'[{]/.test(source) ? `${cause}; put text, sizes and addresses in quotes` : cause;
}
