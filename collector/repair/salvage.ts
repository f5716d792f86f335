import { kibibyte } from '../../lib/base/limits.ts';
import { batchVersions } from '../../lib/store/leveldb/batch.ts';
import { extendCrc, faultIn, maskCrc, type Version, versionOf } from '../../lib/store/leveldb/coding.ts';
import { maxWholeBytes, ReadOnlyFile } from '../../lib/store/leveldb/file.ts';
import { gapContent, type LogGap, readLog } from '../../lib/store/leveldb/log.ts';
import type { FileName } from '../../lib/store/leveldb/names.ts';
import { uncompress } from '../../lib/store/leveldb/snappy.ts';
import {
  endOf,
  type Handle,
  hasTrueChecksum,
  maxTableBlockBytes,
  snappyType,
  trailerBytes,
  walkEntries,
} from '../../lib/store/leveldb/table-block.ts';
import { dataVersions, footerBytes, footerOf, indexEntries } from '../../lib/store/leveldb/table.ts';
import { passesChecksum } from '../../lib/store/records.ts';
import { carve } from './carve.ts';

const sectorBytes = 4 * kibibyte;

/** All that can be had of one file. */
export interface Salvage {
  readonly versions: Version[];
  /** Whole records from garbled parts. Their keys cannot be trusted, but a block or a seal says what its key is. */
  readonly loose: Buffer[];
}

export async function salvageFile(folder: string, { name, kind }: FileName): Promise<Salvage> {
  const bytes = await readDespiteErrors(folder, name);
  const salvage: Salvage = { versions: [], loose: [] };
  if (kind === 'log') salvageLog(bytes, salvage);
  else salvageTable(bytes, salvage);
  return salvage;
}

/** Sectors that the disk cannot read come as zeros. */
async function readDespiteErrors(folder: string, name: string): Promise<Buffer> {
  const file = await ReadOnlyFile.open(folder, name).catch((error: unknown) => void faultIn(error));
  if (!file) return Buffer.alloc(0);
  const read = (start: number, length: number): Promise<Buffer> =>
    file.read(start, length).catch(async (error: unknown) => {
      faultIn(error);
      if (length <= sectorBytes) return Buffer.alloc(length);
      const half = Math.ceil(length / 2 / sectorBytes) * sectorBytes;
      return Buffer.concat([await read(start, half), await read(start + half, length - half)]);
    });
  return read(0, Math.min(file.size, maxWholeBytes)).finally(() => file.close());
}

function salvageLog(bytes: Buffer, salvage: Salvage): void {
  const wholeFile: LogGap = { start: 0, end: bytes.length, isCut: false, isFollowed: true };
  const { records, gaps } = attempt(() => readLog(bytes)) ?? { records: [], gaps: [wholeFile] };
  for (const record of records) {
    const versions = attempt(() => [...batchVersions(record)]);
    if (versions) for (const version of versions) salvage.versions.push(version);
    else takeGarbled(record, upToFault(batchVersions(record)), salvage);
  }
  for (const gap of gaps) {
    const content = gapContent(bytes, gap);
    const versions = upToFault(batchVersions(content));
    // A last write may never have been acknowledged, and its senders then repeat what no stream mark covers. So blocks
    // without their marks would be stored twice, and marks without their blocks would turn the repeats away.
    if (gap.isCut && !versions.some(({ key }) => /^(stream|seal)\//.test(key))) continue;
    const lacksBlock = versions.some(({ key, value }) => key.startsWith('block/') && value && !passesChecksum(value));
    const isWanted = ({ key }: Version): boolean => gap.isFollowed || !lacksBlock || !key.startsWith('stream/');
    takeGarbled(content, versions.filter(isWanted), salvage);
  }
}

function salvageTable(bytes: Buffer, salvage: Salvage): void {
  const storedAt = (handle: Handle): Buffer => bytes.subarray(handle.offset, endOf(handle));
  const index = attempt(() => {
    const stored = storedAt(footerOf(bytes.subarray(-footerBytes), bytes.length).index);
    return hasTrueChecksum(stored) ? indexEntries(stored) : undefined;
  });
  let end = 0;
  for (const handle of index?.filter((entry) => endOf(entry) <= bytes.length) ?? blocksByChecksum(bytes)) {
    const stored = storedAt(handle);
    const versions = hasTrueChecksum(stored) ? attempt(() => dataVersions(stored)) : undefined;
    // Without an index, the first block that holds no records is that of the filters, and no records follow it.
    if (!index && !versions?.length) break;
    if (versions) for (const version of versions) salvage.versions.push(version);
    else {
      const body = stored.subarray(0, -trailerBytes);
      for (const content of [body, uncompressedPart(body)]) takeGarbled(content, entryVersions(content), salvage);
    }
    end = endOf(handle);
  }
  const rest = bytes.subarray(end);
  takeGarbled(rest, entryVersions(rest), salvage);
  for (const content of compressedBlocksIn(rest)) takeGarbled(content, [], salvage);
}

/** A block ends where the checksum of all that came before stands. This stops at the first block that is damaged. */
function* blocksByChecksum(bytes: Buffer): Generator<Handle> {
  let offset = 0;
  let summedUntil = 0;
  let crc = 0;
  for (let at = 0; at + trailerBytes <= bytes.length; at++) {
    if (bytes[at]! > snappyType) continue;
    crc = extendCrc(crc, bytes.subarray(summedUntil, at + 1));
    summedUntil = at + 1;
    if (maskCrc(crc) !== bytes.readUInt32LE(at + 1)) continue;
    yield { offset, size: at - offset };
    offset = summedUntil = at + trailerBytes;
    at = offset - 1;
    crc = 0;
  }
}

/** A compressed block begins with its length and a literal's tag, and then its first key, which shares nothing. */
function* compressedBlocksIn(bytes: Buffer): Generator<Buffer> {
  for (const { index } of bytes.toString('latin1').matchAll(/\0[^\0].{1,4}(?:block|seal|segment|head)\/0/gs)) {
    for (let start = Math.max(0, index - 7); start <= index - 2; start++) {
      const content = uncompressedPart(bytes.subarray(start));
      if (content.length > 2 && content.compare(bytes, index, index + 2, 0, 2) === 0) yield content;
    }
  }
}

function uncompressedPart(bytes: Buffer): Buffer {
  return attempt(() => uncompress(bytes, maxTableBlockBytes).bytes) ?? Buffer.alloc(0);
}

function entryVersions(content: Buffer): Version[] {
  return upToFault(walkEntries(content)).flatMap(({ key, value }) => attempt(() => versionOf(key, value)) ?? []);
}

/** These cannot be rebuilt and do not state their own keys, so a key that looks right has to do. */
const irreplaceableKey = /^(?:(?:access|stream|cluster)\/[\x20-\x7e]+|tree)$/;

function takeGarbled(content: Buffer, versions: readonly Version[], salvage: Salvage): void {
  for (const version of versions) {
    const isWhole = !version.value || passesChecksum(version.value);
    if (isWhole && irreplaceableKey.test(version.key)) salvage.versions.push(version);
  }
  for (const record of carve(content)) salvage.loose.push(record);
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    faultIn(error);
    return undefined;
  }
}

function upToFault<Item>(items: Iterable<Item>): Item[] {
  const list: Item[] = [];
  attempt(() => {
    for (const item of items) list.push(item);
  });
  return list;
}
