import { ByteReader } from '../../lib/base/varint.ts';
import { faultIn } from '../../lib/store/leveldb/coding.ts';
import { passesChecksum } from '../../lib/store/records.ts';

/** A block's record begins with these bytes: version 1, and the tag of field 2. So does the body within a seal's. */
const opening = Buffer.of(0x08, 0x01, 0x12);
/** How far before them a record can begin: a seal's body comes after a tag and a length. */
const leads = [0, 2, 3, 4];
const maxFields = 3;
/** Log text can imitate the opening, and each false start costs a checksum. */
const maxPasses = 64;

/** Finds records among bytes whose structure is lost, by their own checksums. They come without their keys. */
export function carve(bytes: Buffer): Buffer[] {
  const records: Buffer[] = [];
  let allowance = maxPasses * bytes.length;
  for (let at = bytes.indexOf(opening); at >= 0 && allowance > 0;) {
    let next = at + 1;
    for (const start of leads.map((lead) => at - lead).filter((start) => start >= 0)) {
      const candidates = possibleRecords(bytes.subarray(start));
      for (const { length } of candidates) allowance -= length;
      const record = candidates.findLast(passesChecksum);
      if (!record) continue;
      records.push(record);
      next = start + record.length;
      break;
    }
    at = bytes.indexOf(opening, next);
  }
  return records;
}

/** The bytes through each of the first protobuf fields, and four more for a checksum. */
function possibleRecords(bytes: Buffer): Buffer[] {
  const reader = new ByteReader(bytes, 'record');
  const records: Buffer[] = [];
  try {
    for (let field = 1; field <= maxFields; field++) {
      const tag = reader.unsigned();
      if (tag >>> 3 !== field) break;
      const number = reader.unsigned();
      if ((tag & 7) === 2) reader.skip(number);
      if (reader.remaining >= 4) records.push(bytes.subarray(0, reader.offset + 4));
    }
  } catch (error) {
    faultIn(error);
  }
  return records;
}
