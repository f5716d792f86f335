import { closeSync, constants, readSync } from 'node:fs';
import { endianness } from 'node:os';
import { join } from 'node:path';
import koffi from 'koffi';
import { codeOf } from '../../../../lib/base/error.ts';
import { kibibyte } from '../../../../lib/base/limits.ts';
import { libc } from '../../../../lib/os/libc.ts';
import { unlessHung } from '../fs/hangs.ts';
import { callInPool } from '../fs/pool-call.ts';

const inotifyInit = libc.func('int inotify_init1(int flags)') as (flags: number) => number;
const addWatch = libc.func('int inotify_add_watch(int fd, const char *path, uint32_t mask)');
const removeWatch = libc.func('int inotify_rm_watch(int fd, int watch)');

const IN_CLOEXEC = 0o2000000;
/** IN_MODIFY and IN_ATTRIB. */
const writeEvents = 0x2 | 0x4;
/** IN_MOVED_FROM, IN_MOVED_TO, IN_CREATE and IN_DELETE. */
const nameEvents = 0x40 | 0x80 | 0x100 | 0x200;
/** IN_DELETE_SELF, IN_MOVE_SELF and IN_IGNORED, after which a new directory by that name needs a new watch. */
const endEvents = 0x400 | 0x800 | 0x8000;
/** The watch, the mask, a cookie and the length of the name that follows. */
const eventHeadBytes = 16;
const readInt = endianness() === 'LE' ? 'readInt32LE' : 'readInt32BE';

export interface DirectoryEvents {
  written(path: string): void;
  /** A scan is due: a file was created, renamed or deleted, the directory itself changed, or events were lost. */
  renamed(): void;
  failed(message: string): void;
}

/**
 * Keeps one inotify watch for each directory. Events only speed up what the periodic scan would find. It avoids
 * `fs.watch`, which looks the directory up on the main thread and so would block on a hung mount.
 */
export class DirectoryWatcher {
  readonly #events: DirectoryEvents;
  readonly #watches = new Map<string, number>();
  /** Bind mounts give one directory several paths, and the kernel gives them one watch. */
  readonly #directories = new Map<number, Set<string>>();
  readonly #buffer = Buffer.allocUnsafe(16 * kibibyte);
  #inotify?: { readonly fd: number; readonly poll: ReturnType<typeof koffi.node.poll> };

  constructor(events: DirectoryEvents) {
    this.#events = events;
  }

  /** Resolves to whether any watch is new, in which case things may have happened before it began. */
  async watchOnly(directories: ReadonlySet<string>): Promise<boolean> {
    for (const directory of this.#watches.keys()) if (!directories.has(directory)) this.#drop(directory);
    let hasNew = false;
    for (const directory of directories)
      if (!this.#watches.has(directory) && (await this.#add(directory))) hasNew = true;
    return hasNew;
  }

  close(): void {
    if (!this.#inotify) return;
    this.#inotify.poll.close();
    closeSync(this.#inotify.fd);
    this.#inotify = undefined;
  }

  async #add(directory: string): Promise<boolean> {
    const fd = this.#inotify?.fd ?? this.#open();
    if (fd === undefined) return false;
    try {
      const mask = writeEvents | nameEvents | endEvents;
      const watch = await unlessHung({ path: directory }, () => callInPool('inotify', addWatch, fd, directory, mask));
      this.#watches.set(directory, watch);
      this.#directories.set(watch, (this.#directories.get(watch) ?? new Set<string>()).add(directory));
      return true;
    } catch (error) {
      if (codeOf(error) === 'ENOSPC') this.#reportLimit();
      return false;
    }
  }

  #open(): number | undefined {
    const fd = inotifyInit(constants.O_NONBLOCK | IN_CLOEXEC);
    if (fd < 0) return void this.#reportLimit();
    this.#inotify = { fd, poll: koffi.node.poll(fd, { readable: true }, this.#onReadable) };
    return fd;
  }

  #reportLimit(): void {
    this.#events.failed('inotify is at its limit, so new lines are noticed late; raise the fs.inotify sysctls');
  }

  #drop(directory: string): void {
    const watch = this.#watches.get(directory)!;
    const sharing = this.#directories.get(watch)!;
    this.#watches.delete(directory);
    sharing.delete(directory);
    if (sharing.size > 0) return;
    this.#directories.delete(watch);
    removeWatch(this.#inotify!.fd, watch);
  }

  /** koffi calls this outside any Node callback, so a promise resolved here would wait for the next one. */
  readonly #onReadable = (): void => {
    this.#inotify?.poll.stop();
    setImmediate(() => this.#readEvents());
  };

  #readEvents(): void {
    if (!this.#inotify) return;
    const buffer = this.#buffer;
    const length = readSync(this.#inotify.fd, buffer);
    for (let at = 0; at < length;) {
      const nameStart = at + eventHeadBytes;
      const end = nameStart + buffer[readInt](at + 12);
      const name = end === nameStart ? '' : buffer.toString('utf8', nameStart, buffer.indexOf(0, nameStart));
      this.#handle(buffer[readInt](at), buffer[readInt](at + 4), name);
      at = end;
    }
    this.#inotify.poll.start({ readable: true }, this.#onReadable);
  }

  #handle(watch: number, mask: number, name: string): void {
    const directories = this.#directories.get(watch) ?? [];
    if ((mask & ~writeEvents) === 0 && name !== '') {
      for (const directory of directories) this.#events.written(join(directory, name));
      return;
    }
    if (mask & endEvents) for (const directory of directories) this.#drop(directory);
    // This also covers an overflow of the kernel's queue.
    this.#events.renamed();
  }
}
