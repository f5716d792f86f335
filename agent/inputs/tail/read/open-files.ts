import { descriptorLimit } from '../../../../lib/os/descriptors.ts';
import { hasUnread, type LogFile } from '../log.ts';
import { compressionOf } from '../rotation/names.ts';
import { Content } from './content.ts';

/**
 * `--file` and `--kubernetes` each take up to a quarter of the process's descriptors, which leaves half for the spool
 * and for connections. Further files are opened for each read.
 */
export const maxOpenFiles = Math.min(256, Math.floor(descriptorLimit() / 4));
/** Each open gzip file buffers data, and closing one early would mean decompressing it again. Further ones wait. */
const maxOpenCompressedFiles = Math.ceil(maxOpenFiles / 32);
/** A deleted file keeps its disk space while it is open. */
export const maxOpenGoneFiles = Math.ceil(maxOpenFiles / 8);

/** The files that stay open between reads, so that they can be finished wherever they go. */
export class OpenFiles {
  /** The least recently used first. */
  readonly #contents = new Map<LogFile, Content>();
  readonly #compressed = new Set<LogFile>();

  get(file: LogFile): Content | undefined {
    return this.#contents.get(file);
  }

  /** Undefined if too many compressed files are open; try again later. */
  async open(file: LogFile): Promise<Content | undefined> {
    let content = this.#contents.get(file);
    if (!content) {
      const isCompressed = compressionOf(file.path) !== 'plain';
      if (isCompressed && this.#compressedCount >= maxOpenCompressedFiles) return undefined;
      content = await Content.open(file);
      if (isCompressed) this.#compressed.add(file);
      if (this.#contents.size >= maxOpenFiles) this.#closeLeastNeeded();
    }
    this.#contents.delete(file);
    this.#contents.set(file, content);
    return content;
  }

  close(file: LogFile): void {
    this.#contents.get(file)?.close();
    this.#contents.delete(file);
    this.#compressed.delete(file);
  }

  closeAll(): void {
    for (const file of this.#contents.keys()) this.close(file);
  }

  /** Closes deleted files beyond `maxOpenGoneFiles`, starting with those that are fully read. */
  limitGone(): void {
    const gone = [...this.#contents.keys()].filter(({ goneAtMs }) => goneAtMs !== undefined);
    gone.sort((left, right) => Number(hasUnread(right)) - Number(hasUnread(left)));
    for (const file of gone.slice(maxOpenGoneFiles)) this.close(file);
  }

  /** Leaves out those on a hung mount, which may never be finished. */
  get #compressedCount(): number {
    return [...this.#compressed].filter((file) => !this.#contents.get(file)!.descriptor.isHung).length;
  }

  /** A file on a hung mount keeps its descriptor, closed or not. */
  #closeLeastNeeded(): void {
    for (const [file, { descriptor }] of this.#contents) {
      if (file.goneAtMs === undefined && !this.#compressed.has(file) && !descriptor.isHung) return this.close(file);
    }
  }
}
