import type { Buffer } from 'node:buffer';
import { kibibyte } from '../../base/limits.ts';
import { isTimestamp } from '../entry.ts';
import { decodeUint64 } from '../uint64.ts';
import { type FileBytes, type JournalHeader, minHeaderBytes } from './header.ts';

/** A file as it was when its header was read. */
export interface JournalView {
  readonly header: JournalHeader;
  readonly bytes: FileBytes;
}

export const dataType = 1;
const entryType = 3;
export const arrayType = 6;

export const entryItemsAt = 64;
const objectHeadBytes = 16;
const alignment = 8;
/** Far more fields than journald takes, so anything larger is damage. */
const maxEntryObjectBytes = 256 * kibibyte;
const searchBytes = 64 * kibibyte;

/** The size of the object at `offset`, if one of that type starts there; else 0. Its end may be cut off. */
export function objectSize({ bytes }: JournalView, offset: number, type: number): number {
  if (offset % alignment !== 0 || offset < minHeaderBytes || offset + objectHeadBytes > bytes.size) return 0;
  const head = bytes.read(offset, objectHeadBytes);
  return head.length === objectHeadBytes && head[0] === type ? decodeUint64(head, 8) : 0;
}

/** The whole entry object at `offset`, if there is a plausible one. */
export function entryObject(view: JournalView, offset: number): Buffer | undefined {
  const size = objectSize(view, offset, entryType);
  const itemBytes = view.header.compact ? 4 : 16;
  if (size <= entryItemsAt || size > maxEntryObjectBytes || size % itemBytes !== 0) return undefined;
  const object = view.bytes.read(offset, size);
  const sound = object.length === size && decodeUint64(object, 0) === entryType && entryNumber(object) > 0;
  return sound && isTimestamp(entryRealtimeUs(object)) && isTimestamp(entryMonotonicUs(object)) ? object : undefined;
}

export function entryNumber(object: Buffer): number {
  return decodeUint64(object, 16);
}

export const entryRealtimeUs = (object: Buffer): number => decodeUint64(object, 24);
export const entryMonotonicUs = (object: Buffer): number => decodeUint64(object, 32);
export const entryBootId = (object: Buffer): string => object.toString('hex', 40, 56);

/** By their times, their boot and the hash of their fields. */
export const isSameEntry = (left: Buffer, right: Buffer): boolean =>
  left.subarray(24, entryItemsAt).equals(right.subarray(24, entryItemsAt));

/** Looks for the first entry object past `offset` without the help of any index. */
export function searchForEntry(view: JournalView, offset: number): number | undefined {
  const { headNumber, tailNumber } = view.header;
  for (let start = offset + alignment; start < view.bytes.size; start += searchBytes) {
    const window = view.bytes.read(start, searchBytes);
    for (let at = 0; at < window.length; at += alignment) {
      const object = window[at] === entryType ? entryObject(view, start + at) : undefined;
      if (object && entryNumber(object) >= headNumber && entryNumber(object) <= tailNumber) return start + at;
    }
  }
  return undefined;
}
