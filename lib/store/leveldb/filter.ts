import { malformed } from './coding.ts';

// A table has a Bloom filter for each 2 KiB of its file. `get` believes one that says that a key is absent, and goes
// on to older tables. Iterators never ask it.

export const filterName = 'filter.leveldb.BuiltinBloomFilter2';
const bytesPerFilterLog2 = 11;
/** LevelDB takes a filter with more probes for a newer kind, which it does not ask. */
const maxProbes = 30;

/** Returns a test of whether LevelDB would look for a key in the block that begins at an offset. */
export function readFilters(content: Buffer): (blockOffset: number, key: string) => boolean {
  const listEnd = content.length - 5;
  const listStart = listEnd < 0 ? Infinity : content.readUInt32LE(listEnd);
  if (listStart > listEnd || content.at(-1) !== bytesPerFilterLog2) throw malformed('its filters are garbled');
  return (blockOffset, key) => {
    const at = listStart + 4 * Math.floor(blockOffset / 2 ** bytesPerFilterLog2);
    if (at + 4 > listEnd) return true;
    const start = content.readUInt32LE(at);
    const end = content.readUInt32LE(at + 4);
    return start <= end && end <= listStart && mayHold(content.subarray(start, end), key);
  };
}

function mayHold(filter: Buffer, key: string): boolean {
  if (filter.length < 2) return false;
  const bitCount = (filter.length - 1) * 8;
  const probes = filter.at(-1)!;
  let hash = bloomHash(key);
  const step = (hash >>> 17) | (hash << 15);
  for (let probe = 0; probe < probes && probes <= maxProbes; probe++) {
    const bit = hash % bitCount;
    if ((filter[bit >>> 3]! & (1 << (bit & 7))) === 0) return false;
    hash = (hash + step) >>> 0;
  }
  return true;
}

function bloomHash(key: string): number {
  const multiplier = 0xc6a4a793;
  let hash = 0xbc9f1d34 ^ Math.imul(key.length, multiplier);
  for (let at = 0; at < key.length; at += 4) {
    const count = Math.min(4, key.length - at);
    let word = 0;
    for (let byte = 0; byte < count; byte++) word |= key.charCodeAt(at + byte) << (8 * byte);
    hash = Math.imul(hash + word, multiplier);
    hash ^= hash >>> (count === 4 ? 16 : 24);
  }
  return hash >>> 0;
}
