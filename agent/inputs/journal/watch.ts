import { type FSWatcher, statSync, watch } from 'node:fs';
import { Condition, pause } from '../../../lib/base/waiting.ts';

/** Polling finds what inotify misses: a directory made later, a network file system, an exhausted watch limit. */
const pollIntervalMs = 3000;
/** Lets a busy journal be read in batches. */
const minIntervalMs = 100;

/** Tells when to scan again. journald writes through mmap, and touches the file afterwards so that inotify fires. */
export class DirectoryWatch {
  readonly #watchers = new Map<string, FSWatcher>();
  readonly #condition = new Condition();
  #changed = false;

  /** Watches these directories and no others. */
  watchOnly(directories: readonly string[]): void {
    const wanted = new Set<string>();
    for (const directory of directories) {
      try {
        // A directory that is made anew needs a new watch.
        const key = `${statSync(directory).ino} ${directory}`;
        wanted.add(key);
        if (!this.#watchers.has(key)) this.#add(key, directory);
      } catch {
        // Polling serves this directory.
      }
    }
    for (const [key, watcher] of this.#watchers) {
      if (!wanted.has(key) && this.#watchers.delete(key)) watcher.close();
    }
  }

  async nextScan(signal: AbortSignal): Promise<void> {
    await pause(minIntervalMs, signal);
    const timer = setTimeout(() => this.#wake(), pollIntervalMs);
    await this.#condition.until(() => this.#changed, signal);
    clearTimeout(timer);
    this.#changed = false;
  }

  #add(key: string, directory: string): void {
    const watcher = watch(directory, () => this.#wake());
    watcher.on('error', () => this.#watchers.delete(key));
    this.#watchers.set(key, watcher);
    // The directory may have changed between the scan and the watch.
    this.#wake();
  }

  #wake(): void {
    this.#changed = true;
    this.#condition.notify();
  }
}
