import test from 'ava';
import { WaxlogError } from '../../../lib/base/error.ts';
import { maxEntryBytes, mebibyte } from '../../../lib/base/limits.ts';
import { ExportParser } from '../../../lib/formats/export-parser.ts';
import { exportOf, fieldsOf, mutate, randomEntries } from '../../support/entries.ts';
import { seededRandom } from '../../support/random.ts';

function parseAll(text: string, chunkBytes = Infinity) {
  const entries = [];
  const parser = new ExportParser((entry) => entries.push(entry), 77);
  for (let at = 0; at < text.length; at += chunkBytes) parser.push(text.slice(at, at + chunkBytes));
  parser.end();
  return { entries, omissions: parser.omissions.describe() };
}

const parse = (text: string, chunkBytes = Infinity) => parseAll(text, chunkBytes).entries;
const namesOf = (entries) => entries.map(({ fields }) => fields.map(({ name }) => name).join(' '));

function binaryField(name: string, value: string) {
  const length = Buffer.alloc(8);
  length.writeUInt32LE(value.length);
  return `${name}\n${length.toString('latin1')}${value}\n`;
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
  ['Dec 24 10:00:00 web1 sshd: started\nDec 24 10:00:01\n', /'Dec 24 .*' is not a field name/],
  ['A=1\r\n\r\nA=2\r\n', /its lines end in CRLF/],
  ['A=1\n\nB\n\0\0\0\x02\0\0\0\0cut', /entry 2, byte 5: the input ends in the middle/],
  ['A=1\nbad\n\x01\0\0\0\0\0\0\0ab\n', /byte 4: the binary field 'bad' does not end/],
] as const) {
  test(`a broken stream is refused with ${message}`, (t) => void t.throws(() => parse(text), { message }));
}

test('a field with a bad name is left out and counted, and so is an entry that keeps no field', (t) => {
  const bad = `request_id=7\n=x\n1A=x\n${binaryField('bl\x1bob', '\n\nB=forged\n')}\xc3\x9c=x\n${'N'.repeat(65)}=x\n`;
  for (const chunkBytes of [1, 5, 23, Infinity]) {
    const { entries, omissions } = parseAll(`only=bad\n\nA=1\n${bad}C=3\n\nD=4\n`, chunkBytes);
    t.deepEqual(namesOf(entries), ['A C', 'D']);
    t.is(omissions.length, 2);
    t.regex(omissions[0], /^7 fields were left out \('only', 'request_id', '', '1A', 'bl\\x1bob', \.\.\.\), since a n/);
    t.is(omissions[1], '1 entry was left out, since no field remained');
  }
});

test('an entry over its bytes loses its largest fields, whether they are text or binary', (t) => {
  const textField = (name, value) => `${name}=${value}\n`;
  for (const field of [textField, binaryField]) {
    const sized = (name, bytes) => field(name, 'x'.repeat(bytes - name.length));
    const text = [
      `A=1\n${sized('CORE', 17 * mebibyte)}MESSAGE=m\n`,
      sized('FITS', maxEntryBytes),
      `${sized('FULL', maxEntryBytes)}MESSAGE=m\n`,
      `${sized('NINE', 9 * mebibyte)}${sized('EIGHT', 8 * mebibyte)}`,
    ].join('\n');
    for (const chunkBytes of [65_536, Infinity]) {
      const { entries, omissions } = parseAll(text, chunkBytes);
      t.deepEqual(namesOf(entries), ['A MESSAGE', 'FITS', 'MESSAGE', 'EIGHT']);
      t.deepEqual(omissions, [
        "3 fields were left out ('CORE', 'FULL', 'NINE'), since an entry holds at most 16.0M and 1024 fields",
      ]);
    }
  }
});

test('an entry with too many fields keeps its first, its message and its trusted fields', (t) => {
  const { entries, omissions } = parseAll(`${'A=1\n'.repeat(1025)}MESSAGE=m\nB=2\n_HOSTNAME=h\n\nC=3\n`);
  t.deepEqual(namesOf(entries), [`${'A '.repeat(1022)}MESSAGE _HOSTNAME`, 'C']);
  t.regex(omissions.join('\n'), /^4 fields were left out \('A', 'B'\), .* 1024 fields$/);
});

test('a mutated stream gives the same result whole and in chunks, and never another kind of error', (t) => {
  const random = seededRandom(4);
  const original = Buffer.concat([Buffer.from('A=text\nB=more\n\n'), exportOf(randomEntries(random, 3))]);
  const outcome = (text: string, chunkBytes: number) => {
    try {
      return JSON.stringify(parseAll(text, chunkBytes));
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
