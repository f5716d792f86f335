import test from 'ava';
import { maxLineBytes } from '../../../lib/base/limits.ts';
import { LineSplitter } from '../../../lib/formats/lines.ts';

function split(text: string, chunkBytes: number) {
  const lines = [];
  const splitter = new LineSplitter((line, continues) => lines.push({ line, continues }));
  for (let at = 0; at < text.length; at += chunkBytes) splitter.push(text.slice(at, at + chunkBytes));
  splitter.end();
  return lines;
}

test('only LF and CRLF are removed, wherever chunks end', (t) => {
  for (const chunkBytes of [1, 2, 3, 100]) {
    const lines = split('a\r\n\n\r\nb\rc\r\r\n \0\xff\nlast\r', chunkBytes).map(({ line }) => line);
    t.deepEqual(lines, ['a', '', '', 'b\rc\r', ' \0\xff', 'last\r']);
  }
});

test('a line at the limit is whole, and a longer one comes in marked parts', (t) => {
  const text = `${'a'.repeat(maxLineBytes)}\r\n${'b'.repeat(2 * maxLineBytes + 1)}\nok\n`;
  for (const chunkBytes of [65_536, maxLineBytes + 1, text.length]) {
    const parts = split(text, chunkBytes).map(({ line, continues }) => `${line[0]} ${line.length} ${continues}`);
    t.deepEqual(parts, [
      `a ${maxLineBytes} false`,
      `b ${maxLineBytes} true`,
      `b ${maxLineBytes} true`,
      'b 1 false',
      'o 2 false',
    ]);
  }
});
