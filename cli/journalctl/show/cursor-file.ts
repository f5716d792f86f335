import { randomUUID } from 'node:crypto';
import {
  accessSync,
  constants,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { messageOf, quote, WaxlogError } from '../../../lib/base/error.ts';
import { kibibyte } from '../../../lib/base/limits.ts';
import { parseCursor } from '../../../lib/formats/cursor.ts';

/** A cursor has under 100 bytes. A larger file was named by mistake, and must not be overwritten. */
const maxCursorFileBytes = 4 * kibibyte;

/** The file of --cursor-file. Whenever the process or the machine stops, it holds one whole cursor. */
export class CursorFile {
  /** What the file holds; nothing if it is missing or empty. */
  cursor?: string;
  readonly #path: string;
  readonly #mode?: number;

  /** Fails now, before anything is printed, if the file could not be saved later. */
  constructor(path: string) {
    try {
      const stats = statSync(path, { throwIfNoEntry: false });
      if (path === '' || (stats && !stats.isFile())) throw new Error('it is not a regular file');
      if (stats && stats.size > maxCursorFileBytes) throw new Error('it is too large to hold a cursor');
      this.#path = stats ? realpathSync(path) : path;
      this.#mode = stats?.mode;
      accessSync(dirname(this.#path), constants.W_OK);
      this.cursor = (stats && readFileSync(path, 'utf8').trim().split(/\r?\n/)[0]) || undefined;
      if (this.cursor !== undefined) parseCursor(this.cursor);
    } catch (cause) {
      throw new WaxlogError('failed', `cannot use the cursor file ${quote(path)}: ${messageOf(cause)}`, { cause });
    }
  }

  save(cursor: string | undefined): void {
    if (cursor === undefined || cursor === this.cursor) return;
    const draft = join(dirname(this.#path), `.cursor-${randomUUID()}`);
    try {
      writeFileSync(draft, `${cursor}\n`, { flag: 'wx', flush: true, mode: this.#mode });
      renameSync(draft, this.#path);
      this.cursor = cursor;
    } catch (cause) {
      rmSync(draft, { force: true });
      const problem = `cannot save the cursor in ${quote(this.#path)}: ${messageOf(cause)}`;
      throw new WaxlogError('failed', `${problem}; the next run will repeat entries`, { cause });
    }
  }
}
