import { Buffer } from 'node:buffer';
import { readSync } from 'node:fs';
import { kibibyte } from '../base/limits.ts';
import type { FileBytes } from '../formats/journal-file/header.ts';

const pageBytes = 8 * kibibyte;
/** Enough for the entry being read, the arrays that list it, and recently used fields. */
const maxPages = 64;

/** Gives fewer bytes at the end of the file. */
export function readAt(descriptor: number, offset: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(length);
  let filled = 0;
  for (let got = 1; got > 0 && filled < length; filled += got) {
    got = readSync(descriptor, buffer, filled, length - filled, offset + filled);
  }
  return buffer.subarray(0, filled);
}

/** Many small reads from a few cached pages. They are synchronous: a trip to the thread pool costs far more. */
export function pagedFile(descriptor: number, size: number): FileBytes {
  const pages = new Map<number, Buffer>();
  return {
    size,
    read(offset, length) {
      const start = offset % pageBytes;
      if (start + length > pageBytes) return readAt(descriptor, offset, length);
      const number = (offset - start) / pageBytes;
      let page = pages.get(number);
      if (!page) {
        if (pages.size >= maxPages) pages.delete(pages.keys().next().value!);
        pages.set(number, (page = readAt(descriptor, offset - start, pageBytes)));
      }
      return page.subarray(start, start + length);
    },
  };
}
