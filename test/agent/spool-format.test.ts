import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import test from 'ava';
import { encodeSpoolRecord, readSpoolRecords } from '../../agent/spool/record.ts';
import { TallyWriter } from '../../agent/spool/tally-writer.ts';
import { readTally } from '../../agent/spool/tally.ts';
import { uncompressed } from '../../lib/formats/codec.ts';
import { realDisk } from '../../lib/os/disk.ts';
import { scratchFolder } from '../support/processes.ts';

test('the bytes of a spool record are as docs/reference/formats.md describes them', (t) => {
  const streamId = Buffer.from('000102030405060708090a0b0c0d0e0f', 'hex');
  const record = {
    firstNumber: 3,
    entriesBefore: 200,
    frames: [{ entryCount: 5, payload: uncompressed(Buffer.from('frame')) }],
    positions: new Map([
      ['a', 'bc'],
      ['d', undefined],
    ]),
  };
  const checked = Buffer.from(
    ['27000000', '03c801', '02', '016101026263', '016400', '01', '05010505'].join('') + '6672616d65',
    'hex',
  );
  const checksum = Buffer.alloc(4);
  checksum.writeUInt32LE(crc32(checked));
  const bytes = Buffer.concat([streamId.subarray(0, 8), checksum, checked]);
  t.deepEqual(encodeSpoolRecord(streamId, record), bytes);
  t.deepEqual([...readSpoolRecords(streamId, bytes)], [{ start: 0, end: bytes.length, record }]);
});

test('the bytes of a tally are as docs/reference/formats.md describes them', async (t) => {
  const path = join(scratchFolder(), 'tally');
  const tallies = {
    '07000000000000010000000005000000000009000000000001': {
      lastNumber: 7,
      entryCount: 256,
      hasDropped: true,
      acknowledged: { number: 5, entriesThrough: 9 },
    },
    '07000000000000000000000007000000000000000000000006': {
      lastNumber: 7,
      entryCount: undefined,
      hasDropped: false,
      acknowledged: { number: 7, entriesThrough: undefined },
    },
  };
  for (const [hex, tally] of Object.entries(tallies)) {
    const checksum = Buffer.alloc(4);
    checksum.writeUInt32LE(crc32(Buffer.from(hex, 'hex')));
    await new TallyWriter(realDisk).save({ ...tally, tallyPath: path });
    t.is(readFileSync(path, 'hex'), hex + checksum.toString('hex'));
    t.deepEqual(await readTally(realDisk, path), tally);
  }
});
