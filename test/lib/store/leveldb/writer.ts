// Writes LevelDB's files as an intruder would, from its format pages. It shares no code with waxlog's reader.
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** A version of a key. Without a value it is a deletion. */
export interface Item {
  key: string;
  sequence: number;
  value?: Buffer;
}

const bytesOf = (text: string) => Buffer.from(text, 'latin1');
export const fileName = (number: number, ending: string) => `${String(number).padStart(6, '0')}.${ending}`;

function varint(number: number) {
  const bytes = [];
  for (; number >= 128; number = Math.floor(number / 128)) bytes.push((number % 128) + 128);
  return Buffer.from([...bytes, number]);
}

const sized = (bytes: Buffer) => Buffer.concat([varint(bytes.length), bytes]);
const fixed32 = (number: number) => Buffer.from(Uint32Array.of(number).buffer);
const fixed64 = (number: bigint) => Buffer.from(BigUint64Array.of(number).buffer);

const crcTable = Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1;
  return crc;
});

function checksum(bytes: Buffer) {
  const crc = ~bytes.reduce((sum, byte) => crcTable[(sum ^ byte) & 255] ^ (sum >>> 8), ~0);
  return fixed32(((crc >>> 15) | (crc << 17)) + 0xa282ead8);
}

export const internalKey = ({ key, sequence, value }: Item) =>
  Buffer.concat([bytesOf(key), fixed64((BigInt(sequence) << 8n) + (value ? 1n : 0n))]);

export const inOrder = (items: Item[]) =>
  items.toSorted((left, right) =>
    left.key === right.key ? right.sequence - left.sequence : left.key < right.key ? -1 : 1,
  );

export function fragment(type: number, data: Buffer) {
  const typed = Buffer.concat([Buffer.of(type), data]);
  return Buffer.concat([checksum(typed), Buffer.of(data.length & 255, data.length >> 8), typed]);
}

export function logFile(records: Buffer[]) {
  let file = Buffer.alloc(0);
  for (const record of records) {
    for (let at = 0, isFirst = true; isFirst || at < record.length; isFirst = false) {
      const left = 32768 - (file.length % 32768);
      if (left < 7) file = Buffer.concat([file, Buffer.alloc(left)]);
      const data = record.subarray(at, at + (left < 7 ? 32768 : left) - 7);
      at += data.length;
      const type = at === record.length ? (isFirst ? 1 : 4) : isFirst ? 2 : 3;
      file = Buffer.concat([file, fragment(type, data)]);
    }
  }
  return file;
}

/** One write. Its items take consecutive numbers from the first one's. */
export const batch = (...items: Item[]) =>
  Buffer.concat([
    fixed64(BigInt(items[0].sequence)),
    fixed32(items.length),
    ...items.flatMap(({ key, value }) => [
      Buffer.of(value ? 1 : 0),
      sized(bytesOf(key)),
      ...(value ? [sized(value)] : []),
    ]),
  ]);

export const blockEntry = (key: Buffer, value: Buffer = Buffer.alloc(0)) =>
  Buffer.concat([varint(0), varint(key.length), varint(value.length), key, value]);

/** Every entry is a restart point. */
function block(entries: Buffer[], editRestarts: TableSpec['restarts'] = (restarts) => restarts) {
  let offset = 0;
  const body = Buffer.concat(entries);
  const starts = entries.map(({ length }) => (offset += length) - length);
  const restarts = editRestarts(starts.length > 0 ? starts : [0], body);
  return Buffer.concat([body, ...restarts.map(fixed32), fixed32(restarts.length)]);
}

function bloom(keys: string[]) {
  const filter = Buffer.alloc(Math.max(8, keys.length * 2) + 1);
  filter[filter.length - 1] = 6;
  for (const key of keys.map(bytesOf)) {
    let hash = 0xbc9f1d34 ^ Math.imul(key.length, 0xc6a4a793);
    for (let at = 0; at < key.length; at += 4) {
      const count = Math.min(4, key.length - at);
      hash = Math.imul(hash + key.readUIntLE(at, count), 0xc6a4a793);
      hash ^= hash >>> (count === 4 ? 16 : 24);
    }
    for (let probe = 0, step = (hash >>> 17) | (hash << 15); probe < 6; probe++, hash = (hash + step) | 0) {
      const bit = (hash >>> 0) % ((filter.length - 1) * 8);
      filter[bit >> 3] |= 1 << (bit & 7);
    }
  }
  return filter;
}

export interface TableSpec {
  level: number;
  /** The items of each data block, as they are to be written. */
  blocks: Item[][];
  number?: number;
  /** What the manifest is to say instead of the truth. */
  smallest?: Item;
  largest?: Item;
  /** The index's key for a block, instead of its last. */
  separator?: (items: Item[], at: number) => Item | undefined;
  /** The filters leave this key out. */
  unfiltered?: string;
  restarts?: (restarts: number[], body: Buffer) => number[];
}

export function tableFile({ blocks, separator, unfiltered, restarts }: TableSpec) {
  let file = Buffer.alloc(0);
  const add = (content: Buffer) => {
    const handle = Buffer.concat([varint(file.length), varint(content.length)]);
    const typed = Buffer.concat([content, Buffer.of(0)]);
    file = Buffer.concat([file, typed, checksum(typed)]);
    return handle;
  };
  const keysByFilter: string[][] = [];
  const index = blocks.map((items, at) => {
    (keysByFilter[file.length >> 11] ??= []).push(...items.map(({ key }) => key).filter((key) => key !== unfiltered));
    const entries = items.map((item) => blockEntry(internalKey(item), item.value));
    return blockEntry(internalKey(separator?.(items, at) ?? items.at(-1)), add(block(entries, restarts)));
  });
  const filters = Array.from(keysByFilter, (keys) => (keys ? bloom(keys) : Buffer.alloc(0)));
  let offset = 0;
  const offsets = filters.map(({ length }) => fixed32((offset += length) - length));
  const filterHandle = add(Buffer.concat([...filters, ...offsets, fixed32(offset), Buffer.of(11)]));
  const metaindex = add(block([blockEntry(bytesOf('filter.leveldb.BuiltinBloomFilter2'), filterHandle)]));
  const handles = Buffer.concat([metaindex, add(block(index))], 40);
  return Buffer.concat([file, handles, fixed64(0xdb4775248b80fb57n)]);
}

export interface StoreSpec {
  tables: TableSpec[];
  /** The content of the write log that the manifest names. */
  log?: Buffer;
  lastSequence: number;
  nextFileNumber?: number;
  /** More edits for the manifest, given the one that lists each table. */
  edits?: (listings: Buffer[]) => Buffer[];
  otherFiles?: Record<string, Buffer>;
}

export const logNumber = 90;
export const tableRemoval = (level: number, number: number) => Buffer.concat([6, level, number].map(varint));

/** Replaces LevelDB's files in a folder. Tables are numbered from 10 in the order given. */
export function writeStore(folder: string, spec: StoreSpec) {
  mkdirSync(folder, { recursive: true });
  for (const name of readdirSync(folder)) if (/^(\d|MANIFEST)/.test(name)) rmSync(join(folder, name));
  const listings = spec.tables.map((table, at) => {
    const { level, blocks, number = 10 + at, smallest = blocks[0][0], largest = blocks.at(-1).at(-1) } = table;
    const file = tableFile(table);
    writeFileSync(join(folder, fileName(number, 'ldb')), file);
    const numbers = [7, level, number, file.length].map(varint);
    return Buffer.concat([...numbers, sized(internalKey(smallest)), sized(internalKey(largest))]);
  });
  const comparator = Buffer.concat([varint(1), sized(bytesOf('leveldb.BytewiseComparator'))]);
  const numbers = Buffer.concat([2, logNumber, 3, spec.nextFileNumber ?? 100, 4, spec.lastSequence].map(varint));
  const files = {
    'MANIFEST-000005': logFile([comparator, ...listings, numbers, ...(spec.edits?.(listings) ?? [])]),
    CURRENT: bytesOf('MANIFEST-000005\n'),
    [fileName(logNumber, 'log')]: spec.log ?? Buffer.alloc(0),
    ...spec.otherFiles,
  };
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
}
