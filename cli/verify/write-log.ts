import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';

// LevelDB's write log is blocks of records, each with a masked CRC-32C, a length and a type.

const blockBytes = 32_768;
const headerBytes = 7;
/** The types of record that begin a write: a whole one, and the first part of one. */
const openingTypes = [1, 2];

const crcTable = Uint32Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1;
  return crc;
});

/** Every write is synced before the next begins, so a power cut can tear only the last. */
export async function isDamagedBeforeLastWrite(folder: string): Promise<boolean> {
  let isDamaged = false;
  for (const name of (await readdir(folder)).filter((found) => /^\d+\.log$/.test(found)).sort()) {
    for (const type of recordTypes(await readFile(join(folder, name)))) {
      if (type === undefined) isDamaged = true;
      else if (isDamaged && openingTypes.includes(type)) return true;
    }
  }
  return false;
}

/** Undefined for a record that fails its checksum. */
function* recordTypes(log: Buffer): Generator<number | undefined> {
  for (let start = 0; start < log.length; start += blockBytes) {
    const block = log.subarray(start, start + blockBytes);
    for (let at = 0; at + headerBytes <= block.length;) {
      const end = at + headerBytes + block.readUInt16LE(at + 4);
      const typeAndData = block.subarray(at + headerBytes - 1, end);
      yield maskedCrc(typeAndData) === block.readUInt32LE(at) ? typeAndData[0] : undefined;
      at = end;
    }
  }
}

function maskedCrc(bytes: Buffer): number {
  const crc = ~bytes.reduce((sum, byte) => crcTable[(sum ^ byte) & 0xff]! ^ (sum >>> 8), ~0);
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}
