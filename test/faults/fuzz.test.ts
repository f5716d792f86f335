import { crc32 } from 'node:zlib';
import test from 'ava';
import { parseRecord } from '../../agent/inputs/kubernetes/record.ts';
import { encodeMessage, readMessages } from '../../agent/local/protocol.ts';
import { encodeSpoolRecord, readSpoolRecords } from '../../agent/spool/record.ts';
import { parseCatalog } from '../../cli/journalctl/catalog/parse.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { uncompressed } from '../../lib/formats/codec.ts';
import { formatCursor, parseCursor } from '../../lib/formats/cursor.ts';
import { isTimestamp } from '../../lib/formats/entry.ts';
import { localZone } from '../../lib/os/time-zone.ts';
import { parseTime } from '../../lib/selection/time.ts';
import { mutate } from '../support/entries.ts';
import { seededRandom } from '../support/random.ts';

const rounds = 3000;

/** `check` gets mutants of the samples, and says whether the result is sound. It may throw only a one-line refusal. */
function fuzz(title: string, samples: (string | Buffer)[], check: (mutant: Buffer) => boolean | Promise<boolean>) {
  test(title, async (t) => {
    const random = seededRandom(13);
    const sample = () => Buffer.from(random.pick(samples));
    // Random bytes seldom make another valid text, which a piece of another sample or a run of digits does.
    const splice = (bytes: Buffer, at = random.below(bytes.length)) => {
      const piece = random.chance(0.5)
        ? sample().subarray(random.below(bytes.length))
        : Buffer.alloc(random.below(25), '9');
      return Buffer.concat([bytes.subarray(0, at), piece, bytes.subarray(at + random.below(4))]);
    };
    for (let round = 0; round < rounds; round++) {
      const mutant = random.chance(0.5) ? mutate(random, sample()) : splice(sample());
      const verdict = await Promise.resolve(mutant)
        .then(check)
        .catch((error) => (error instanceof WaxlogError && !error.message.includes('\n')) || error);
      if (verdict !== true) t.fail(`seed ${random.seed}: ${JSON.stringify(mutant.toString('latin1'))} gave ${verdict}`);
    }
    t.pass();
  });
}

const streamId = Buffer.from('00112233445566778899aabbccddeeff', 'hex');
const record = (firstNumber: number) =>
  encodeSpoolRecord(streamId, {
    firstNumber,
    entriesBefore: 300,
    frames: [{ payload: uncompressed(Buffer.from('hi')), entryCount: 2 }],
    positions: new Map([
      ['a', 'x'],
      ['b', undefined],
    ]),
  });

test('the bytes of a spool record are as docs/reference/formats.md describes them', (t) => {
  const [marker, checksum, length] = ['0011223344556677', 'fbfe6221', '23000000'];
  const index = '07 ac02 02 0161 01 0178 0162 00 01 02 01 02 02'.replaceAll(' ', '');
  t.is(record(7).toString('hex'), `${marker}${checksum}${length}${index}6869`);
});

const coversAll = (data: Buffer, readings) =>
  readings.every(({ start, end }, at) => start === (readings[at - 1]?.end ?? 0) && end > start) &&
  (readings.at(-1)?.end ?? 0) === data.length;

const records = [1, 2, 3].map(record);

fuzz('a spool file gives every whole record and no other', [Buffer.concat(records)], (data) => {
  const readings = [...readSpoolRecords(streamId, data)];
  const found = readings.flatMap((reading) => (reading.record ? [encodeSpoolRecord(streamId, reading.record)] : []));
  const isSame = (whole: Buffer) => data.includes(whole) === found.some((bytes) => bytes.equals(whole));
  return coversAll(data, readings) && records.every(isSame) && found.every((bytes) => data.includes(bytes));
});

fuzz('a spool record that is nonsense under a right checksum is damage at worst', [record(1).subarray(16)], (body) => {
  const data = Buffer.concat([record(1).subarray(0, 16), body, record(2)]);
  data.writeUInt32LE(16 + body.length, 12);
  data.writeUInt32LE(crc32(data.subarray(12, 16 + body.length)), 8);
  try {
    const readings = [...readSpoolRecords(streamId, data)];
    return coversAll(data, readings) && readings.at(-1).record.firstNumber === 2;
  } catch {
    return false;
  }
});

const cursors = [1, 2 ** 24, 2 ** 52 - 1].map((number) =>
  formatCursor({ journalId: streamId.toString('hex'), sequence: number, realtimeUs: number }),
);

fuzz('a cursor is refused, or means the same once printed again', cursors, (data) => {
  const cursor = parseCursor(data.toString('latin1'));
  return isTimestamp(cursor.realtimeUs) && JSON.stringify(parseCursor(formatCursor(cursor))) === JSON.stringify(cursor);
});

const times = [
  'today UTC',
  '-1h30min',
  '2 days ago',
  '@86400.5',
  'mon 11:12:13.25',
  '2024-03-31T02:30:00+01:00',
  '24-1-5',
];
const berlin = localZone('Europe/Berlin');

fuzz('a time is refused, or is a whole number of microseconds', times, (data) => {
  const timeUs = parseTime(data.toString('latin1'), 1_711_924_200_000_000, berlin);
  return timeUs === undefined || (Number.isInteger(timeUs) && timeUs >= 0);
});

const catalog = `# a\n-- ${'ab'.repeat(16)} de\nSubject: @A@\n\nbody\n\n-- ${'cd'.repeat(16)}\r\ntext\r\n`;

fuzz('a catalog is refused, or gives items with an id and text', [catalog], (data) =>
  parseCatalog(data.toString('latin1'), 'a.catalog').every(
    ({ id, text }) => /^[0-9a-f]{32}$/.test(id) && text.endsWith('\n'),
  ),
);

const containerLines = [
  '2026-01-05T10:00:00.123456789Z stdout F hello',
  '2026-01-05T10:00:00+01:00 stderr P:x part',
  '{"log":"a\\u00e9\\n","stream":"stdout","time":"2026-01-05T10:00:00.5Z"}',
];

fuzz("a container's line is passed over, or gives a time and no more than it held", containerLines, (data) => {
  const line = data.toString('latin1');
  const parsed = parseRecord(line);
  return !parsed || (isTimestamp(parsed.timeUs) && (line[0] === '{' || line.endsWith(parsed.content)));
});

const messages = Buffer.concat([
  encodeMessage({ kind: 'batch', number: 1 }, Buffer.from('body')),
  encodeMessage({ kind: 'sync' }),
]);

fuzz('the local protocol reads the same whole and in pieces', [messages], async (data) => {
  const read = async (...chunks: Buffer[]) => {
    const found = [];
    for await (const message of readMessages(chunks)) found.push(message);
    return JSON.stringify(found);
  };
  return (await read(data)) === (await read(data.subarray(0, 5), data.subarray(5, 20), data.subarray(20)));
});
