import { type FSWatcher, watch } from 'node:fs';
import { basename, join } from 'node:path';
import { codeOf } from '../../../proto/error.ts';

export interface FolderEvents {
  written(path: string): void;
  /** A name came or went. */
  renamed(): void;
  failed(message: string): void;
}

/** One inotify watch for each folder. Events only hasten what the periodic survey would find. */
export class FolderWatcher {
  readonly #watchers = new Map<string, FSWatcher>();
  readonly #events: FolderEvents;

  constructor(events: FolderEvents) {
    this.#events = events;
  }

  /** Returns whether any watch is new, in which case things may have happened before it began. */
  watchOnly(folders: ReadonlySet<string>): boolean {
    for (const folder of this.#watchers.keys()) if (!folders.has(folder)) this.#drop(folder);
    const countBefore = this.#watchers.size;
    for (const folder of folders) if (!this.#watchers.has(folder)) this.#add(folder);
    return this.#watchers.size > countBefore;
  }

  #add(folder: string): void {
    const onEvent = (kind: string, name: string | null): void => {
      if (kind === 'change' && name) return this.#events.written(join(folder, name));
      // This is how the folder's own removal looks, and a new one by its name needs a new watch.
      if (name === basename(folder)) this.#drop(folder);
      this.#events.renamed();
    };
    try {
      this.#watchers.set(
        folder,
        watch(folder, onEvent).on('error', () => this.#drop(folder)),
      );
    } catch (error) {
      if (codeOf(error) !== 'ENOSPC' && codeOf(error) !== 'EMFILE') return;
      this.#events.failed('inotify is at its limit, so new lines are noticed late; raise the fs.inotify sysctls');
    }
  }

  #drop(folder: string): void {
    this.#watchers.get(folder)?.close();
    this.#watchers.delete(folder);
  }
}
