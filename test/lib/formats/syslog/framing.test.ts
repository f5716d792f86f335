import test from 'ava';
import { maxStreamMessageBytes, MessageSplitter } from '../../../../lib/formats/syslog/framing.ts';
import { seededRandom } from '../../../support/random.ts';

const random = seededRandom(6587);
const counted = (message: string) => `${message.length} ${message}`;

function split(stream: string, chunkBytes: () => number) {
  const messages: (string | [string, number])[] = [];
  const splitter = new MessageSplitter((message, missing) => messages.push(missing ? [message, missing] : message));
  for (let at = 0; at < stream.length;) splitter.push(stream.slice(at, (at += chunkBytes())));
  splitter.end();
  return messages;
}

const splits = test.macro((t, stream: string, expected) => {
  for (const size of [1, 2, 7, 65536, Infinity])
    t.deepEqual(
      split(stream, () => size),
      expected,
    );
});

test('lines end in LF or CRLF, and the last needs neither', splits, '<1>a\n\n<1>b\r\n<1>c', ['<1>a', '<1>b', '<1>c']);
test('framings may alternate', splits, `${counted('<1>a\nb')}\n<1>c\n${counted('<1>d')}`, ['<1>a\nb', '<1>c', '<1>d']);
test('a number is no count without a priority', splits, '2024 Mar 3\n5 a\n12', ['2024 Mar 3', '5 a', '12']);
test('a NUL ends a message only before a priority', splits, '<1>a\0b\0<1\0<14>c\0', ['<1>a\0b\0<1', '<14>c']);
test('a counted message that is cut short is marked', splits, '10 <1>ab', [['<1>ab', 5]]);

const longest = '<1>'.padEnd(maxStreamMessageBytes, 'x');
test('a message at the limit is whole', splits, `${longest}\n${counted(longest)}`, [longest, longest]);
test('the rest of a long line is not a message', splits, `${longest}<0>forged\n<1>ok\n`, [[longest, 9], '<1>ok']);
test(
  'the rest of a long counted message is not a message',
  splits,
  counted(`${longest}\n<0>forged\n`) + counted('<1>ok'),
  [[longest, 11], '<1>ok'],
);

test(`any stream gives the same messages however it is chunked (seed ${random.seed})`, (t) => {
  const pieces = ['\n', '\r', '\0', '<', '>', '<13>', ' ', '1', '12 ', '7 <', '0', 'x', 'x', '\xff'];
  const countText = (text: string) => text.replace(/[^x\xff<>]/g, '').length;
  for (let round = 0; round < 5000; round++) {
    const stream = Array.from({ length: random.below(30) }, () => random.pick(pieces)).join('');
    const whole = split(stream, () => Infinity);
    t.deepEqual(
      split(stream, () => 1 + random.below(5)),
      whole,
      JSON.stringify(stream),
    );
    t.is(countText(whole.flat().join('')), countText(stream), JSON.stringify(stream));
  }
});
