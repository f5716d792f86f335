import { randomBytes } from 'node:crypto';
import { promises as files, rmSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../lib/base/error.ts';
import { mebibyte } from '../../lib/base/limits.ts';
import { fileBytes, reserveName } from '../../lib/store/folder-size.ts';
import { diskOf } from './disk-size.ts';

/** The file RESERVE: disk space that no other program can take. It is truncated when the store needs the space. */
export class Reserve {
  readonly #folder: string;
  readonly #path: string;

  constructor(folder: string) {
    this.#folder = folder;
    this.#path = join(folder, reserveName);
  }

  get bytes(): number {
    return fileBytes(this.#path);
  }

  /** Shrinks the file until the disk has `wantedBytes` free, but not below `keptBytes`. */
  release(wantedBytes: number, keptBytes = 0): void {
    const { bytes } = this;
    if (bytes <= keptBytes) return;
    const lackingBytes = wantedBytes - diskOf(this.#folder).freeBytes;
    if (lackingBytes > 0) truncateSync(this.#path, Math.floor(Math.max(keptBytes, bytes - lackingBytes)));
  }

  /** Grows the file to `wantedBytes`, or as far as the disk allows. */
  async grow(wantedBytes: number): Promise<void> {
    let lackingBytes = Math.floor(wantedBytes) - this.bytes;
    if (lackingBytes <= 0) return;
    // Zeros would take no space on a file system that compresses.
    const noise = randomBytes(Math.min(lackingBytes, mebibyte));
    try {
      for (; lackingBytes > 0; lackingBytes -= noise.length) {
        await files.appendFile(this.#path, noise.subarray(0, lackingBytes), { mode: 0o600 });
      }
    } catch (error) {
      if (codeOf(error) !== 'ENOSPC' && codeOf(error) !== 'EDQUOT') throw error;
    }
  }

  remove(): void {
    rmSync(this.#path, { force: true });
  }
}

/** A start writes a table, may compact, and saves its login. On a full disk only the reserve has space for that. */
export function releaseReserve(folder: string): void {
  const reserve = new Reserve(folder);
  reserve.release(reserve.bytes);
}
