import { type FSWatcher, statSync, watch } from 'node:fs';
import { Condition, pause } from '../../../lib/base/waiting.ts';

/** Finds what inotify misses: a directory that is made later, a network file system, an exhausted watch limit. */
const pollIntervalMs = 3000;
/** Lets a busy journal be read in batches. */
const minIntervalMs = 100;

/** Tells when to look again. journald touches a file after writing to it, for the sake of such watchers. */
export class FolderWatch {
  readonly #watchers = new Map<string, FSWatcher>();
  readonly #condition = new Condition();
  #changed = false;

  /** Watches these folders and no others. */
  cover(folders: readonly string[]): void {
    const wanted = new Set<string>();
    for (const folder of folders) {
      try {
        // A folder that is made anew needs a new watch.
        const key = `${statSync(folder).ino} ${folder}`;
        wanted.add(key);
        if (!this.#watchers.has(key)) this.#add(key, folder);
      } catch {
        // Polling serves this folder.
      }
    }
    for (const [key, watcher] of this.#watchers) {
      if (!wanted.has(key) && this.#watchers.delete(key)) watcher.close();
    }
  }

  async nextLook(signal: AbortSignal): Promise<void> {
    await pause(minIntervalMs, signal);
    const timer = setTimeout(() => this.#wake(), pollIntervalMs);
    await this.#condition.until(() => this.#changed, signal);
    clearTimeout(timer);
    this.#changed = false;
  }

  #add(key: string, folder: string): void {
    const watcher = watch(folder, () => this.#wake());
    watcher.on('error', () => this.#watchers.delete(key));
    this.#watchers.set(key, watcher);
    // The folder may have changed between the look and the watch.
    this.#wake();
  }

  #wake(): void {
    this.#changed = true;
    this.#condition.notify();
  }
}
