import { crc32 } from 'node:zlib';
import { kibibyte } from '../../../lib/base/limits.ts';

/** How much of a file's start, and of what precedes an offset, is compared to recognise its content. */
export const markBytes = kibibyte;

/** How far a file is read, and what it held up to there. */
export interface Marks {
  readonly offset: number;
  /** At offset 0 the head is what the file held when it was found; later it ends at the offset at the latest. */
  readonly headBytes: number;
  readonly headSum: number;
  readonly tailSum: number;
}

export const noMarks: Marks = { offset: 0, headBytes: 0, headSum: 0, tailSum: 0 };

/** `before` is any stretch that ends at the offset and is long enough. */
export function marksOf(offset: number, head: Buffer, before: Buffer): Marks {
  const counted = offset === 0 ? head : head.subarray(0, offset);
  return { offset, headBytes: counted.length, headSum: crc32(counted), tailSum: crc32(before.subarray(-markBytes)) };
}

export function tailBytes(offset: number): number {
  return Math.min(offset, markBytes);
}

export function fitsHead({ headBytes, headSum }: Marks, head: Buffer): boolean {
  return head.length >= headBytes && crc32(head.subarray(0, headBytes)) === headSum;
}

/** `data` starts `tailBytes` before the offset. */
export function fitsTail({ offset, tailSum }: Marks, data: Buffer): boolean {
  return data.length >= tailBytes(offset) && crc32(data.subarray(0, tailBytes(offset))) === tailSum;
}

export interface Readable {
  read(start: number, length: number): Promise<Buffer>;
}

export async function readMarks(content: Readable, offset: number): Promise<Marks> {
  const head = await content.read(0, markBytes);
  return marksOf(offset, head, await content.read(offset - tailBytes(offset), tailBytes(offset)));
}

/** Whether reading `content` from the offset goes on with what was read before. */
export async function continues(content: Readable, marks: Marks): Promise<boolean> {
  const length = tailBytes(marks.offset);
  return (
    fitsHead(marks, await content.read(0, markBytes)) &&
    fitsTail(marks, await content.read(marks.offset - length, length))
  );
}
