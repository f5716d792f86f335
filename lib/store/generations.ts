import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';

/** One whole store in a backup. Its folder's name says all of this, and it gets that name last. */
export interface Generation {
  readonly folder: string;
  /** Counts the runs that have ended well, from 1. */
  readonly number: number;
  /** With no entries, the first is one more than the last. */
  readonly firstEntry: number;
  readonly lastEntry: number;
  /** It failed its check, and was kept by force. */
  readonly isDamaged: boolean;
}

export function generationName({ number, firstEntry, lastEntry, isDamaged }: Omit<Generation, 'folder'>): string {
  return `${String(number).padStart(6, '0')}-entries-${firstEntry}-${lastEntry}${isDamaged ? '-damaged' : ''}`;
}

export function describeEntries(firstEntry: number, lastEntry: number): string {
  return firstEntry > lastEntry ? 'no entries' : `entries ${firstEntry} to ${lastEntry}`;
}

export function describeGeneration({ folder, firstEntry, lastEntry }: Generation): string {
  return `the older generation ${folder}, with ${describeEntries(firstEntry, lastEntry)}`;
}

/** Oldest first. What cannot be listed has none. */
export function listGenerations(backup: string): Generation[] {
  return namesIn(backup)
    .flatMap((name) => {
      const parts = /^(\d{6,15})-entries-(\d+)-(\d+)(-damaged)?$/.exec(name);
      if (!parts) return [];
      const number = Number(parts[1]);
      const firstEntry = Number(parts[2]);
      const lastEntry = Number(parts[3]);
      return { folder: resolve(backup, name), number, firstEntry, lastEntry, isDamaged: parts[4] !== undefined };
    })
    .sort((left, right) => left.number - right.number);
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}
