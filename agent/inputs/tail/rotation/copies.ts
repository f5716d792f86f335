// Tells by fingerprint whether a new file holds what was already read under another inode.
import { mebibyte } from '../../../../lib/base/limits.ts';
import { matchesCheckpoint, readCheckpoint, matchesHead, fingerprintBytes } from '../checkpoint.ts';
import { differOnlyInDevice, type FileStat } from '../file-stat.ts';
import type { Log, LogFile } from '../log.ts';
import { type Content, withContent } from '../read/content.ts';
import { originsOf, compressionOf } from './names.ts';

/** Past this, decompressing a whole file to compare its end would hold up the other logs. */
const maxComparedGzipBytes = 32 * mebibyte;

export interface TrackedFile {
  readonly log: Log;
  readonly file: LogFile;
}

/** Equal content is not enough: the new file must also have a name that rotation would give it. */
export function couldBeRotatedFrom(found: FileStat, { log, file }: TrackedFile): boolean {
  if (differOnlyInDevice(found.id, file.id)) return true;
  if (compressionOf(file.path) !== 'plain') return false;
  return (
    compressionOf(found.path) !== 'plain' || (found.path !== file.path && originsOf(found.path).includes(log.livePath))
  );
}

/** 'whole': the copy ends at the checkpoint. 'continues': it may hold more. Undefined: it is not a copy. */
export type CopyExtent = 'whole' | 'continues' | undefined;

export function compareCopy(found: FileStat, { checkpoint }: LogFile): Promise<CopyExtent> {
  return withContent(found, async (content) => {
    if (!matchesHead(checkpoint, await content.read(0, fingerprintBytes))) return undefined;
    const isWhole =
      compressionOf(found.path) === 'gzip' && (await gzipLength(content, found)) === checkpoint.offset % 2 ** 32;
    if (!(isWhole && checkpoint.offset > maxComparedGzipBytes) && !(await matchesCheckpoint(content, checkpoint)))
      return undefined;
    return isWhole && checkpoint.offset > maxComparedGzipBytes ? 'whole' : 'continues';
  });
}

/**
 * Whether `found` is a `copytruncate` copy that ends before the checkpoint. The tailer then read lines that were
 * written between the copy and the truncation.
 */
export async function isOutdatedCopy(found: FileStat, { checkpoint, mtimeMs }: LogFile): Promise<boolean> {
  if (found.mtimeMs > mtimeMs) return false;
  return withContent(found, async (content) => {
    const head = await content.read(0, fingerprintBytes);
    if (head.length >= checkpoint.headBytes && !matchesHead(checkpoint, head)) return false;
    return checkpoint.offset > 0 && (await content.read(checkpoint.offset - 1, 1)).length === 0;
  });
}

/** Whether `found` is a copy, perhaps an unfinished one, of what `original` still holds. */
export async function isCopyOf(found: FileStat, original: FileStat): Promise<boolean> {
  if (found.birthMs < original.birthMs) return false;
  const checkpoint = await withContent(found, async (content) =>
    readCheckpoint(content, (await content.stat()).sizeBytes),
  );
  return withContent(original, (content) => matchesCheckpoint(content, checkpoint));
}

/** The length of the uncompressed data, modulo 2^32. */
async function gzipLength(content: Content, { sizeBytes }: FileStat): Promise<number | undefined> {
  const trailer = await content.descriptor.read(Math.max(0, sizeBytes - 4), 4);
  return trailer.length === 4 ? trailer.readUInt32LE() : undefined;
}
