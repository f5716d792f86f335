import { readdirSync } from 'node:fs';

export type FileKind = 'table' | 'log' | 'manifest' | 'temporary';

export interface FileName {
  readonly name: string;
  readonly kind: FileKind;
  readonly number: number;
}

/** This file holds the name of the manifest. */
export const currentName = 'CURRENT';

export const lockName = 'LOCK';

const kindOfEnding: Record<string, FileKind> = { ldb: 'table', sst: 'table', log: 'log', dbtmp: 'temporary' };

const padded = (number: number): string => String(number).padStart(6, '0');
export const tableName = (number: number): string => `${padded(number)}.ldb`;
export const logName = (number: number): string => `${padded(number)}.log`;
export const manifestName = (number: number): string => `MANIFEST-${padded(number)}`;

export function isLogName(name: string): boolean {
  return name.endsWith('.log');
}

/** The names that LevelDB takes for its own numbered files, in order of number. */
export function numberedFiles(names: readonly string[]): FileName[] {
  return names
    .flatMap((name): FileName[] => {
      const parts = /^(?:MANIFEST-(\d+)|(\d+)\.(ldb|sst|log|dbtmp))$/.exec(name);
      return parts
        ? [{ name, kind: kindOfEnding[parts[3] ?? ''] ?? 'manifest', number: Number(parts[1] ?? parts[2]) }]
        : [];
    })
    .sort((left, right) => left.number - right.number);
}

/** Whether a folder has a store, or what is left of one. What cannot be listed has none. */
export function holdsStore(folder: string): boolean {
  try {
    const names = readdirSync(folder);
    const kinds = new Set(numberedFiles(names).map(({ kind }) => kind));
    // Other programs' logs have such names too.
    const hasLog = kinds.has('log') && (kinds.has('manifest') || names.includes(lockName));
    return names.includes(currentName) || kinds.has('table') || hasLog;
  } catch {
    return false;
  }
}
