import { crc32 } from 'node:zlib';
import test from 'ava';
import { encodeSpoolRecord, readSpoolRecords } from '../../agent/spool/record.ts';
import { uncompressed } from '../../proto/codec.ts';

test('the bytes of a spool record are as docs/formats.md describes them', (t) => {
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
