import { mebibyte } from '../../base/limits.ts';
import { ByteReader } from '../../base/varint.ts';
import { keyOf, malformed, type Version, versionOf } from './coding.ts';
import type { ReadOnlyFile } from './file.ts';
import { blockEntries, contentOf, endOf, type Handle, readHandle } from './table-block.ts';

// A table holds data blocks, a block of filters, a block that says where that one is, an index, and a footer.

export const footerBytes = 48;
const magic = 0xdb4775248b80fb57n;
const maxReadBytes = mebibyte;

export interface IndexEntry extends Handle {
  /** An internal key that is at or after the block's last, and before the next block's first. */
  readonly separator: string;
}

export interface Footer {
  readonly metaindex: Handle;
  readonly index: Handle;
}

export async function readFooter(file: ReadOnlyFile): Promise<Footer> {
  return footerOf(await file.read(file.size - footerBytes, footerBytes), file.size);
}

export function footerOf(footer: Buffer, fileSize: number): Footer {
  const isMarked = footer.length === footerBytes && footer.readBigUInt64LE(footerBytes - 8) === magic;
  if (!isMarked) throw malformed('its footer is damaged');
  const reader = new ByteReader(footer, 'footer');
  const handles = { metaindex: readHandle(reader), index: readHandle(reader) };
  const isInPlace = endOf(handles.metaindex) === handles.index.offset;
  if (!isInPlace || endOf(handles.index) !== fileSize - footerBytes) throw malformed('its footer is damaged');
  return handles;
}

/** A block with its trailer. */
export function readStored(file: ReadOnlyFile, handle: Handle): Promise<Buffer> {
  return file.read(handle.offset, endOf(handle) - handle.offset);
}

/** The data blocks must lie end to end from the start of the file, so that none is hidden and none is shown twice. */
export function indexEntries(stored: Buffer): IndexEntry[] {
  let offset = 0;
  return blockEntries(contentOf(stored)).map(({ key, value }) => {
    const handle = readHandle(new ByteReader(value, 'index'));
    if (handle.offset !== offset) throw malformed('its index does not match its blocks');
    offset = endOf(handle);
    keyOf(key);
    return { ...handle, separator: key };
  });
}

export async function readIndex(file: ReadOnlyFile): Promise<IndexEntry[]> {
  return indexEntries(await readStored(file, (await readFooter(file)).index));
}

export function dataVersions(stored: Buffer): Version[] {
  return blockEntries(contentOf(stored)).map(({ key, value }) => versionOf(key, value));
}

export interface DataBlock {
  readonly entry: IndexEntry;
  /** Rejects if the disk cannot give it. */
  readonly stored: Promise<Buffer>;
}

/** Reads neighbouring blocks, in either direction. The reads begin small and grow, since many readers stop early. */
export function* readBlocks(file: ReadOnlyFile, entries: readonly IndexEntry[]): Generator<DataBlock> {
  for (let at = 0, wantedBytes = 1; at < entries.length;) {
    const first = at;
    let bytes = 0;
    for (; at < entries.length && bytes < wantedBytes; at++) bytes += endOf(entries[at]!) - entries[at]!.offset;
    const run = entries.slice(first, at);
    const start = Math.min(run[0]!.offset, run.at(-1)!.offset);
    const reading = file.read(start, bytes);
    for (const entry of run) {
      const stored = reading.then(
        (buffer) => buffer.subarray(entry.offset - start, endOf(entry) - start),
        () => readStored(file, entry),
      );
      yield { entry, stored };
    }
    wantedBytes = Math.min(maxReadBytes, 2 * bytes);
  }
}
