import { checksumOf, malformed } from './coding.ts';

// Write logs and the manifest are pages of 32 KiB. A record lies in fragments, which never cross a page's end, and each
// has a header with a checksum, a length and a type.

export const pageBytes = 32_768;
export const headerBytes = 7;
const types = { whole: 1, first: 2, middle: 3, last: 4 };

/** A part of the file that holds no whole record. */
export interface LogGap {
  readonly start: number;
  readonly end: number;
  /** The file only stops here, or goes on as zeros, as after a crash in the middle of a write. */
  readonly isCut: boolean;
  /** A later write begins within it or after it. Writes are synced one by one, so no crash explains that. */
  readonly isFollowed: boolean;
}

export interface Log {
  /** Every record that LevelDB would read. After a gap there may be more, which LevelDB would drop. */
  readonly records: readonly Buffer[];
  readonly gaps: readonly LogGap[];
}

interface Fragment {
  readonly start: number;
  readonly end: number;
  /** Unset if it fails its checksum. */
  readonly type?: number;
}

export function readLog(file: Buffer): Log {
  const records: Buffer[] = [];
  const gaps: LogGap[] = [];
  let parts: Fragment[] = [];
  let wholeUntil = 0;
  for (const fragment of fragmentsOf(file)) {
    if (begins(fragment)) parts = [fragment];
    else if (fragment.type !== undefined && parts.length > 0) parts.push(fragment);
    else parts = [];
    if (parts.length === 0 || (fragment.type !== types.whole && fragment.type !== types.last)) continue;
    const { start } = parts[0]!;
    if (start > wholeUntil) gaps.push({ start: wholeUntil, end: start, isCut: false, isFollowed: true });
    records.push(Buffer.concat(parts.map(({ start, end }) => file.subarray(start + headerBytes, end))));
    wholeUntil = afterPadding(fragment.end);
    parts = [];
  }
  if (wholeUntil < file.length) gaps.push(lastGap(file, wholeUntil));
  return { records, gaps };
}

/** What a gap's first record would hold, followed by the rest of the gap. */
export function gapContent(file: Buffer, { start, end }: LogGap): Buffer {
  const parts: Buffer[] = [];
  for (let at = start; at < end; at = pageEnd(at)) {
    parts.push(file.subarray(at + headerBytes, Math.min(end, pageEnd(at))));
  }
  return Buffer.concat(parts);
}

/** A log with this one record. */
export function encodeLog(record: Buffer): Buffer {
  const room = pageBytes - headerBytes;
  const pages: Buffer[] = [];
  for (let at = 0; at < record.length; at += room) {
    const page = Buffer.concat([Buffer.alloc(headerBytes), record.subarray(at, at + room)]);
    const isLast = at + room >= record.length;
    page[6] = at === 0 ? (isLast ? types.whole : types.first) : isLast ? types.last : types.middle;
    page.writeUInt16LE(page.length - headerBytes, 4);
    page.writeUInt32LE(checksumOf(page.subarray(6)));
    pages.push(page);
  }
  return Buffer.concat(pages);
}

function lastGap(file: Buffer, start: number): LogGap {
  const fragments = [...fragmentsOf(file, start)];
  const bad = fragments.find(({ type }) => type === undefined);
  const isFollowed = fragments.slice(1).some(begins) || (bad !== undefined && endsInNewRecord(file, bad.start + 1));
  const stopsShort = !bad || isCutShort(file, bad) || file.subarray(bad.start).every((byte) => byte === 0);
  return { start, end: file.length, isCut: stopsShort && !isFollowed, isFollowed };
}

function isCutShort(file: Buffer, { start, end }: Fragment): boolean {
  return end > file.length && end <= pageEnd(start) && Object.values(types).includes(file[start + 6]!);
}

/** A damaged length hides the rest of its page, and the last page has no next one to show what was hidden. */
function endsInNewRecord(file: Buffer, from: number): boolean {
  for (let at = Math.max(from, file.length - pageBytes); at + headerBytes < file.length; at++) {
    if (at + headerBytes + file.readUInt16LE(at + 4) === file.length && begins(fragmentAt(file, at))) return true;
  }
  return false;
}

function* fragmentsOf(file: Buffer, from = 0): Generator<Fragment> {
  for (let at = from; at + headerBytes <= file.length;) {
    const fragment = fragmentAt(file, at);
    // LevelDB takes some of the other types for the end of the file, and says nothing.
    if (fragment.type !== undefined && (fragment.type < types.whole || fragment.type > types.last)) {
      throw malformed(`the record at byte ${at} has an unknown type`);
    }
    yield fragment;
    at = afterPadding(Math.min(fragment.end, pageEnd(at)));
  }
}

function fragmentAt(file: Buffer, start: number): Fragment {
  const end = start + headerBytes + file.readUInt16LE(start + 4);
  const fits = end <= Math.min(file.length, pageEnd(start));
  const isSound = fits && checksumOf(file.subarray(start + 6, end)) === file.readUInt32LE(start);
  return { start, end, type: isSound ? file[start + 6] : undefined };
}

function begins({ type }: Fragment): boolean {
  return type === types.whole || type === types.first;
}

function pageEnd(offset: number): number {
  return offset - (offset % pageBytes) + pageBytes;
}

/** The end of a page that has no room for a header is left as zeros. */
function afterPadding(offset: number): number {
  return pageEnd(offset) - offset < headerBytes ? pageEnd(offset) : offset;
}
