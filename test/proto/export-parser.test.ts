import test from 'ava';
import { WaxlogError } from '../../proto/error.ts';
import { ExportParser } from '../../proto/export-parser.ts';
import { exportOf, fieldsOf, mutate, randomEntries } from '../support/entries.ts';
import { seededRandom } from '../support/random.ts';

function parse(text: string, chunkBytes = Infinity) {
  const entries = [];
  const parser = new ExportParser((entry) => entries.push(entry), 77);
  for (let at = 0; at < text.length; at += chunkBytes) parser.push(text.slice(at, at + chunkBytes));
  parser.end();
  return entries;
}

test('entries are the same however the stream is cut into chunks', (t) => {
  const entries = randomEntries(seededRandom(3), 60);
  for (const chunkBytes of [1, 2, 7, 64, 1000, Infinity]) {
    t.deepEqual(parse(`\xef\xbb\xbf${exportOf(entries).toString('latin1')}`, chunkBytes), entries);
  }
});

test('text fields keep their bytes, and address fields are not stored', (t) => {
  t.deepEqual(parse('__CURSOR=s=1\nA==\r\nA=\n\n\n\n__REALTIME_TIMESTAMP=5\n__SEQNUM=9\nB=\xff\n'), [
    { realtimeUs: 77, monotonicUs: 0, fields: fieldsOf('A==\r', 'A=') },
    { realtimeUs: 5, monotonicUs: 0, fields: fieldsOf('B=\xff') },
  ]);
});

for (const [text, message] of [
  ['A=1\n\nB=cut', /entry 2, byte 5: the input ends in the middle of a field/],
  ['lower=1\n', /'lower' is not a field name/],
  ['A\n\x02\0\0\0\0\0\0\0abc\n', /does not end with a newline/],
  ['A\n\xff\xff\xff\xff\xff\xff\xff\xff', /over the limit/],
  ['__REALTIME_TIMESTAMP=-1\n', /not a count of microseconds/],
  ['__REALTIME_TIMESTAMP=1\r\n', /CRLF/],
  ['__REALTIME_TIMESTAMP=1\nA=1\n__REALTIME_TIMESTAMP=2\n', /comes twice/],
  ['{"MESSAGE":"a"}\n', /JSON/],
  ['\xff\xfe_\0_\0\n\0', /UTF-16/],
  ['A=1\n'.repeat(1025), /1024 fields/],
] as const) {
  test(`a broken stream is refused with ${message}`, (t) => void t.throws(() => parse(text), { message }));
}

test('a mutated stream gives the same result whole and in chunks, and never another kind of error', (t) => {
  const random = seededRandom(4);
  const original = Buffer.concat([Buffer.from('A=text\nB=more\n\n'), exportOf(randomEntries(random, 3))]);
  const outcome = (text: string, chunkBytes: number) => {
    try {
      return JSON.stringify(parse(text, chunkBytes));
    } catch (error) {
      if (error instanceof WaxlogError) return error.message.split(':')[0];
      throw error;
    }
  };
  for (let round = 0; round < 1500; round++) {
    const text = mutate(random, original).toString('latin1');
    t.is(outcome(text, 1 + random.below(50)), outcome(text, Infinity), `seed ${random.seed}, round ${round}`);
  }
});
