// Tells by content whether a file that has appeared holds what was already read under another inode.
import { mebibyte } from '../../../../lib/base/limits.ts';
import { type Content, withContent } from '../read/content.ts';
import type { Log, LogFile } from '../log.ts';
import { continues, readMarks, fitsHead, markBytes } from '../checkpoint.ts';
import { originsOf, packingOf } from './names.ts';
import { differOnlyInDevice, type Sighting } from '../file-stat.ts';

/** Past this, decompressing a whole file to compare its end would hold up the other logs. */
const maxComparedGzipBytes = 32 * mebibyte;

export interface Owned {
  readonly log: Log;
  readonly file: LogFile;
}

/** Content alone never makes two files one: the new one must also be named as a rotation would name it. */
export function couldStemFrom(found: Sighting, { log, file }: Owned): boolean {
  if (differOnlyInDevice(found.id, file.id)) return true;
  if (packingOf(file.path) !== 'plain') return false;
  return (
    packingOf(found.path) !== 'plain' || (found.path !== file.path && originsOf(found.path).includes(log.livePath))
  );
}

/** 'whole' is known to hold nothing past the offset. */
export type Succession = 'whole' | 'continues' | undefined;

export function succession(found: Sighting, { marks }: LogFile): Promise<Succession> {
  return withContent(found, async (content) => {
    if (!fitsHead(marks, await content.read(0, markBytes))) return undefined;
    const isWhole = packingOf(found.path) === 'gzip' && (await gzipLength(content, found)) === marks.offset % 2 ** 32;
    if (!(isWhole && marks.offset > maxComparedGzipBytes) && !(await continues(content, marks))) return undefined;
    return isWhole && marks.offset > maxComparedGzipBytes ? 'whole' : 'continues';
  });
}

/** A copy that was made before the last read of its original: the reader got lines that `copytruncate` then dropped. */
export async function isOvertakenCopy(found: Sighting, { marks, mtimeMs }: LogFile): Promise<boolean> {
  if (found.mtimeMs > mtimeMs) return false;
  return withContent(found, async (content) => {
    const head = await content.read(0, markBytes);
    if (head.length >= marks.headBytes && !fitsHead(marks, head)) return false;
    return marks.offset > 0 && (await content.read(marks.offset - 1, 1)).length === 0;
  });
}

/** Whether `found` is a copy, perhaps an unfinished one, of what `original` still holds. */
export async function isCopyOf(found: Sighting, original: Sighting): Promise<boolean> {
  if (found.birthMs < original.birthMs) return false;
  const marks = await withContent(found, async (content) => readMarks(content, (await content.stat()).sizeBytes));
  return withContent(original, (content) => continues(content, marks));
}

/** The length of the uncompressed data, modulo 2^32. */
async function gzipLength(content: Content, { sizeBytes }: Sighting): Promise<number | undefined> {
  const trailer = await content.descriptor.read(Math.max(0, sizeBytes - 4), 4);
  return trailer.length === 4 ? trailer.readUInt32LE() : undefined;
}
