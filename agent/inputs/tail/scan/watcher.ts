import { closeSync, constants, readSync } from 'node:fs';
import { endianness } from 'node:os';
import { join } from 'node:path';
import koffi from 'koffi';
import { libc } from '../../../../lib/os/libc.ts';
import { codeOf } from '../../../../lib/base/error.ts';
import { kibibyte } from '../../../../lib/base/limits.ts';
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
/** IN_DELETE_SELF, IN_MOVE_SELF and IN_IGNORED, after which a new folder by that name needs a new watch. */
const endEvents = 0x400 | 0x800 | 0x8000;
/** The watch, the mask, a cookie and the length of the name that follows. */
const eventHeadBytes = 16;
const readInt = endianness() === 'LE' ? 'readInt32LE' : 'readInt32BE';

export interface FolderEvents {
  written(path: string): void;
  /** A name came or went. */
  renamed(): void;
  failed(message: string): void;
}

/**
 * One inotify watch for each folder. Events only hasten what the periodic survey would find. `fs.watch` would add
 * the watch on the main thread, and that looks the folder up.
 */
export class FolderWatcher {
  readonly #events: FolderEvents;
  readonly #watches = new Map<string, number>();
  /** Bind mounts give one folder several paths, and the kernel gives them one watch. */
  readonly #folders = new Map<number, Set<string>>();
  readonly #buffer = Buffer.allocUnsafe(16 * kibibyte);
  #inotify?: { readonly fd: number; readonly poll: ReturnType<typeof koffi.node.poll> };

  constructor(events: FolderEvents) {
    this.#events = events;
  }

  /** Resolves to whether any watch is new, in which case things may have happened before it began. */
  async watchOnly(folders: ReadonlySet<string>): Promise<boolean> {
    for (const folder of this.#watches.keys()) if (!folders.has(folder)) this.#drop(folder);
    let hasNew = false;
    for (const folder of folders) if (!this.#watches.has(folder) && (await this.#add(folder))) hasNew = true;
    return hasNew;
  }

  close(): void {
    if (!this.#inotify) return;
    this.#inotify.poll.close();
    closeSync(this.#inotify.fd);
    this.#inotify = undefined;
  }

  async #add(folder: string): Promise<boolean> {
    const fd = this.#inotify?.fd ?? this.#open();
    if (fd === undefined) return false;
    try {
      const mask = writeEvents | nameEvents | endEvents;
      const watch = await unlessHung({ path: folder }, () => callInPool('inotify', addWatch, fd, folder, mask));
      this.#watches.set(folder, watch);
      this.#folders.set(watch, (this.#folders.get(watch) ?? new Set<string>()).add(folder));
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

  #drop(folder: string): void {
    const watch = this.#watches.get(folder)!;
    const sharing = this.#folders.get(watch)!;
    this.#watches.delete(folder);
    sharing.delete(folder);
    if (sharing.size > 0) return;
    this.#folders.delete(watch);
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
    const folders = this.#folders.get(watch) ?? [];
    if ((mask & ~writeEvents) === 0 && name !== '') {
      for (const folder of folders) this.#events.written(join(folder, name));
      return;
    }
    if (mask & endEvents) for (const folder of folders) this.#drop(folder);
    // This also covers an overflow of the kernel's queue.
    this.#events.renamed();
  }
}
