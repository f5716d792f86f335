import { constants } from 'node:fs';
import koffi from 'koffi';
import { libc } from '../../../../lib/os/libc.ts';
import { callInPool } from './pool-call.ts';

const scandir = libc.func('int scandir(const char *path, _Out_ void **entries, void *filter, void *compare)');
const free = libc.func('void free(void *pointer)');
const dirent = koffi.struct({ inode: 'long', offset: 'long', length: 'uint16_t', type: 'uint8_t', name: 'char' });
const typeOffset = koffi.offsetof(dirent, 'type');
const nameOffset = BigInt(koffi.offsetof(dirent, 'name'));
/** `d_type` is the top of `st_mode`. */
const typeShift = 12;

/** The part of Node's Dirent that `glob` uses. */
export class DirectoryEntry {
  readonly name: string;
  readonly #type: number;

  constructor(name: string, mode: number) {
    this.name = name;
    this.#type = mode & constants.S_IFMT;
  }

  /** Some file systems list names without their types. */
  get hasType(): boolean {
    return this.#type !== 0;
  }

  isFile(): boolean {
    return this.#type === constants.S_IFREG;
  }

  isDirectory(): boolean {
    return this.#type === constants.S_IFDIR;
  }

  isSymbolicLink(): boolean {
    return this.#type === constants.S_IFLNK;
  }

  isCharacterDevice(): boolean {
    return this.#type === constants.S_IFCHR;
  }

  isBlockDevice(): boolean {
    return this.#type === constants.S_IFBLK;
  }

  isSocket(): boolean {
    return this.#type === constants.S_IFSOCK;
  }

  isFIFO(): boolean {
    return this.#type === constants.S_IFIFO;
  }
}

/** Node's own `readdir` would lstat all entries without a type at once, and on a hung mount that takes every thread. */
export async function readDirectoryEntries(path: string): Promise<DirectoryEntry[]> {
  const list: [bigint | null] = [null];
  const count = await callInPool('scandir', scandir, path, list, null, null);
  const pointers = count === 0 ? [] : (koffi.decode(list[0], 'void *', count) as bigint[]);
  const entries = pointers.map((pointer) => {
    const type = koffi.decode(pointer, typeOffset, 'uint8_t') as number;
    return new DirectoryEntry(koffi.decode.string(pointer + nameOffset), type << typeShift);
  });
  for (const pointer of [...pointers, list[0]]) free(pointer);
  return entries.filter(({ name }) => name !== '.' && name !== '..');
}
